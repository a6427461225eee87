"""Write the tables, seal the run with its manifest, and point readers at it."""

import contextlib
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from shelfcast.catalog import TABLES
from shelfcast.stages.plan import job_stage, jobs
from shelfcast.stages.run import Output, Run, progress, stage
from shelfcast.stages.tables import build_tables
from shelfcast.store import Conflict, layout, publishing

_LIBRARIES = (
    "shelfcast", "numpy", "scipy", "polars", "great-expectations", "dtaidistance", "statsforecast",
    "lightgbm", "neuralforecast", "torch", "hierarchicalforecast", "prophet", "holidays",
)  # fmt: skip


def publish(run: Run) -> dict[str, Any]:
    """Returns what a downstream reader needs to find the forecast."""
    tables(run)
    with contextlib.suppress(Conflict):  # sealed by an earlier attempt
        run.store.write_if(layout.manifest(run.folder), layout.encode(_manifest(run)), None)
    finished = publishing.open_run(run.store, run.folder)
    latest = publishing.publish(finished)
    progress.info("publish: cutoff %s%s", run.cutoff, "" if latest else "; a later run remains the latest")
    return {
        "cutoff": run.cutoff,
        "run_id": run.id,
        "latest": latest,
        "tables": {name: finished.table_url(name) for name in TABLES},
    }


@stage
def tables(run: Run) -> Output:
    built = build_tables(run)
    rows = {name: table.height for name, table in built.items()}
    return Output(f"{rows['forecasts']:,} forecast rows", files=built, summary={"rows": rows})


def _manifest(run: Run) -> dict[str, Any]:
    names = [
        "ingest",
        "validate",
        "classify",
        "cluster",
        *["scope"] * run.dataset.rescoped,
        "plan",
        *map(job_stage, jobs(run)),
    ]
    records = {name: run.record(name) for name in (*names, "combine", "reconcile", "evaluate", "tables")}
    return {
        "format_version": layout.FORMAT_VERSION,
        "dataset": run.dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": run.dataset.model_dump(mode="json"),
        "seed": run.dataset.seed,
        "inputs": records["ingest"]["summary"].pop("inputs"),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "seconds": {name: record["seconds"] for name, record in records.items()},
        "stages": {name: record["summary"] for name, record in records.items()},
        "tables": {name: f"tables/{name}.parquet" for name in TABLES},
        "files": {
            f"{name}/{file}": checksum
            for name, record in records.items()
            for file, checksum in record["files"].items()
        },
    }
