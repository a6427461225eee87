"""Perform stages in this process, one task after another."""

from collections.abc import Iterable
from datetime import datetime
from importlib import import_module
from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.core.memory import collection_paused
from shelfcast.engine.run import Run
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.workflows.order import INGEST, Stage, Step


def implementation(stage: Stage, step: Step) -> Any:
    """Import a step's function or `Mapped` on demand, so that a task loads only its own libraries."""
    with collection_paused():
        return getattr(import_module(stage.module), step.name)


def perform_step(run: Run, stage: Stage, step: Step) -> Any:
    work = implementation(stage, step)
    return work.work(run, list(work.tasks(run))) if step.mapped else work(run)


def perform(run: Run, stages: Iterable[Stage]) -> Any:
    """Returns the result of the last step."""
    result = None
    for stage in stages:
        # The first step of ingestion is what made the run.
        for step in stage.steps[stage is INGEST :]:
            result = perform_step(run, stage, step)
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
    run: Run = implementation(INGEST, INGEST.steps[0])(dataset, cutoff, as_of, scheduled, connections, kind)
    perform(run, [INGEST])
    return run
