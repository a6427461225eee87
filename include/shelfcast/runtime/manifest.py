"""Seal a run: once it has a manifest, its folder never changes."""

import contextlib
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from shelfcast.runtime.run import RECORD, SCRATCH, Run
from shelfcast.store import Conflict, layout
from shelfcast.store.publishing import Publication, open_run

PAST_RUNS = "runs"  # in a backtest's folder: a run for each cutoff, until it has been scored
_LIBRARIES = (
    "shelfcast", "numpy", "scipy", "polars", "great-expectations", "dtaidistance", "statsforecast",
    "lightgbm", "neuralforecast", "torch", "prophet", "holidays",
)  # fmt: skip


def records_of(run: Run) -> dict[str, dict[str, Any]]:
    """The records of all finished tasks, in the order in which they ended."""
    found = (key.removeprefix(f"{run.folder}/") for key in run.store.keys(run.folder))
    names = [name.removesuffix(f"/{RECORD}") for name in found if name.endswith(f"/{RECORD}")]
    records = {name: run.record(name) for name in names if not name.startswith(f"{PAST_RUNS}/")}
    return dict(sorted(records.items(), key=lambda one: one[1].get("ended", "")))


def seal(run: Run, reader: str, holder: str, **fields: Any) -> Publication:
    """Write the run's manifest, and then delete its scratch files.

    `reader` names the record that has the inputs' checksums, and `holder` the one that has the tables.
    """
    records = records_of(run)
    files = {
        f"{name}/{file}": checksum
        for name, record in records.items()
        for file, checksum in record["files"].items()
    }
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
        "inputs": records[reader]["summary"]["inputs"],
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "seconds": {name: record["seconds"] for name, record in records.items()},
        "stages": {
            name: {key: one for key, one in record["summary"].items() if key != "inputs"}
            for name, record in records.items()
        },
        "tables": {file.removesuffix(".parquet"): f"{holder}/{file}" for file in tables},
        "files": {name: checksum for name, checksum in files.items() if f"/{SCRATCH}" not in name},
    }
    with contextlib.suppress(Conflict):  # sealed by an earlier attempt
        run.store.write_if(layout.manifest(run.folder), layout.encode(manifest), None)
    run.discard([f"{run.folder}/{name}" for name in files if f"/{SCRATCH}" in name])
    return open_run(run.store, run.folder)
