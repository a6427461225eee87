"""The stages as an orchestrator calls them: with small references that can travel between workers."""

from collections.abc import Mapping
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from shelfcast.config import load_dataset
from shelfcast.stages.run import Reference, Run
from shelfcast.store.connections import Connections

_FORM = {
    "preset": "preset",
    "models": "models",
    "reconciliation": "reconciliation",
    "override_gate": "gate.override",
    "trials": "tuning.trials",
    "cutoffs": "backtest.cutoffs",
    "compared_models": "backtest.models",
    "methods": "backtest.methods",
}


def start(
    connections: Connections, file: Path, form: Mapping[str, Any], as_of: datetime, scheduled: bool, kind: str
) -> Reference:
    overrides = {setting: form[field] for field, setting in _FORM.items() if form.get(field)}
    if "history" in form:  # empty means all of it, and not the dataset file's
        overrides["history"] = form["history"]
    dataset = load_dataset(file, overrides)
    run: Run = _stage("ingest").ingest(dataset, form.get("cutoff"), as_of, scheduled, connections, kind)
    return run.reference


def perform(connections: Connections, stage: str, reference: Reference, *arguments: Any) -> Any:
    """`stage` is a function, with its module before a dot where their names differ."""
    module, _, function = stage.partition(".")
    return getattr(_stage(module), function or module)(Run.open(reference, connections), *arguments)


def _stage(name: str) -> Any:
    """Imported on demand, so that a task pays only for its own libraries."""
    return import_module(f"shelfcast.stages.{name}")
