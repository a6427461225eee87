"""The stages as an orchestrator calls them: with small references that can travel between workers."""

from collections.abc import Mapping
from datetime import datetime
from glob import has_magic
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.core.periods import label_text, parse_cutoff
from shelfcast.runtime.run import Reference, Run, progress
from shelfcast.store.connections import Connections

_MOVED = {"plan": "runtime.training.jobs"}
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


def try_plan(connections: Connections, file: Path, form: Mapping[str, Any]) -> str:
    """Returns the what-if's address. Whoever may trigger a DAG may not read every file of its worker."""
    dataset, name = load_dataset(file), PurePosixPath(form["plan"])
    if name.is_absolute() or ".." in name.parts or "://" in form["plan"]:
        raise UserError(
            f"The plan {form['plan']!r} lies outside the dataset's folder. Give a path inside it."
        )
    own = dataset.plan.path if dataset.plan and dataset.plan.path else ""
    # A file put beside a glob's files could become part of the real plan.
    beside = own.rstrip("/").rpartition("/")[0] if own and not has_magic(own) else str(file.parent)
    module, cutoff = _stage("what_if"), form.get("forecast")
    cutoff = cutoff and label_text(parse_cutoff(cutoff), dataset.frequency)
    found = module.what_if(dataset, module.plan_like(dataset, f"{beside}/{name}"), cutoff, connections)
    for level in found.manifest["stages"]["what_if"]["levels"]:
        progress.info(
            "%(level)s: %(uplift)+.1f units on %(published_mean).1f, %(nodes_up)d up, %(nodes_down)d down",
            level,
        )
    return str(found.store.url(found.folder))


def perform(connections: Connections, stage: str, reference: Reference, *arguments: Any) -> Any:
    """`stage` is a function, with its module before a dot where their names differ."""
    module, _, function = stage.partition(".")
    return getattr(_stage(module), function or module)(Run.open(reference, connections), *arguments)


def _stage(name: str) -> Any:
    """Imported on demand, so that a task pays only for its own libraries."""
    return import_module(f"shelfcast.{_MOVED.get(name, f'stages.{name}')}")
