"""Perform stages in this process, one task after another."""

from collections.abc import Iterable
from datetime import datetime
from importlib import import_module
from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.core.memory import collection_paused
from shelfcast.engine.run import Run
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.workflows.order import INGEST_STAGE, Phase, Stage


def implementation(stage: Stage, phase: Phase) -> Any:
    """Import a phase's function or `Mapped` on demand, so that a task loads only its own libraries."""
    with collection_paused():
        return getattr(import_module(stage.module), phase.name)


def perform_phase(run: Run, stage: Stage, phase: Phase) -> Any:
    work = implementation(stage, phase)
    return work.work(run, list(work.tasks(run))) if phase.mapped else work(run)


def perform(run: Run, stages: Iterable[Stage]) -> Any:
    """Returns the result of the last phase."""
    result = None
    for stage in stages:
        # The first phase of ingestion is what made the run.
        for phase in stage.phases[stage is INGEST_STAGE :]:
            result = perform_phase(run, stage, phase)
    return result


def ingest(
    dataset: Dataset,
    cutoff: str | None = None,
    as_of: datetime | None = None,
    scheduled: bool = False,
    connections: Connections = environment_connection,
    kind: str = "runs",
) -> Run:
    """A new run, with all of its ingest stage done."""
    run: Run = implementation(INGEST_STAGE, INGEST_STAGE.phases[0])(
        dataset, cutoff, as_of, scheduled, connections, kind
    )
    perform(run, [INGEST_STAGE])
    return run
