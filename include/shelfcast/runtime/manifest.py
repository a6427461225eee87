"""Seal a run: once it has a manifest, its folder never changes."""

import contextlib
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from shelfcast.runtime.run import Run
from shelfcast.runtime.training.jobs import job_stage, jobs
from shelfcast.store import Conflict, layout
from shelfcast.store.publishing import Publication, open_run

_LIBRARIES = (
    "shelfcast", "numpy", "scipy", "polars", "great-expectations", "dtaidistance", "statsforecast",
    "lightgbm", "neuralforecast", "torch", "prophet", "holidays",
)  # fmt: skip


def preparation(run: Run) -> list[str]:
    """The stages up to the plan."""
    return ["ingest", "validate", "classify", "cluster", *["scope"] * run.dataset.rescoped, "plan"]


def forecasting_stages(run: Run) -> list[str]:
    """Up to the tables."""
    later = "combine", "reconcile", "evaluate", *run.dataset.decisions, "monitor", "tables"
    return [*preparation(run), "structure", *map(job_stage, jobs(run)), *later]


def seal(run: Run, stages: Sequence[str], holder: str, **fields: Any) -> Publication:
    """The first of the `stages` read the inputs, and the `holder` has the tables."""
    records = {name: run.record(name) for name in stages}
    tables = [file for file in records[holder]["files"] if file.endswith(".parquet")]
    manifest = {
        "format_version": layout.FORMAT_VERSION,
        "dataset": run.dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **fields,
        "settings": run.dataset.model_dump(mode="json"),
        "seed": run.dataset.seed,
        "inputs": records[stages[0]]["summary"].pop("inputs"),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "seconds": {name: record["seconds"] for name, record in records.items()},
        "stages": {name: record["summary"] for name, record in records.items()},
        "tables": {file.removesuffix(".parquet"): f"{holder}/{file}" for file in tables},
        "files": {
            f"{name}/{file}": checksum
            for name, record in records.items()
            for file, checksum in record["files"].items()
        },
    }
    with contextlib.suppress(Conflict):  # sealed by an earlier attempt
        run.store.write_if(layout.manifest(run.folder), layout.encode(manifest), None)
    return open_run(run.store, run.folder)
