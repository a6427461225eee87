"""The stages as an orchestrator calls them: with small references that can travel between workers."""

from collections.abc import Mapping
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from shelfcast.config import load_dataset
from shelfcast.stages.plan import Job, jobs
from shelfcast.stages.run import Reference, Run
from shelfcast.stages.tune import tuning_jobs
from shelfcast.store.sql import Connections

_FORM = {
    "preset": "preset",
    "models": "models",
    "reconciliation": "reconciliation",
    "trials": "tuning.trials",
}


def start(
    file: Path, form: Mapping[str, Any], as_of: datetime, scheduled: bool, connections: Connections, kind: str
) -> Reference:
    dataset = load_dataset(
        file, {setting: form[field] for field, setting in _FORM.items() if form.get(field)}
    )
    run: Run = _stage("ingest")(dataset, form.get("cutoff"), as_of, scheduled, connections, kind)
    return run.reference


def perform(stage: str, reference: Reference, *arguments: Any) -> Any:
    return _stage(stage)(Run.open(reference), *arguments)


def list_jobs(reference: Reference, neural: bool) -> list[Job]:
    run = Run.open(reference)
    return [job for job in (tuning_jobs if run.kind == "tunings" else jobs)(run) if job["neural"] == neural]


def _stage(name: str) -> Any:
    """Imported on demand, so that a task pays only for its own libraries."""
    return getattr(import_module(f"shelfcast.stages.{name}"), name)
