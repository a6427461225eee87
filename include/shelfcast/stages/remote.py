"""The stages as an orchestrator calls them: with small references that can travel between workers."""

from collections.abc import Mapping
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from shelfcast.config import load_dataset
from shelfcast.stages.plan import Job, jobs
from shelfcast.stages.run import Reference, Run
from shelfcast.store.sql import Connections


def start(
    file: Path, form: Mapping[str, Any], as_of: datetime, scheduled: bool, connections: Connections
) -> Reference:
    overrides = {key: form[key] for key in ("preset", "models", "reconciliation") if form.get(key)}
    run: Run = _stage("ingest")(
        load_dataset(file, overrides), form.get("cutoff"), as_of, scheduled, connections
    )
    return run.reference


def perform(stage: str, reference: Reference, *arguments: Any) -> Any:
    return _stage(stage)(Run.open(reference), *arguments)


def list_jobs(reference: Reference, neural: bool) -> list[Job]:
    return [job for job in jobs(Run.open(reference)) if job["neural"] == neural]


def _stage(name: str) -> Any:
    """Imported on demand, so that a task pays only for its own libraries."""
    return getattr(import_module(f"shelfcast.stages.{name}"), name)
