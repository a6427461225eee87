"""Seal a run: once it has a manifest, its folder never changes."""

import contextlib
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from shelfcast import __version__
from shelfcast.engine.files import SCRATCH, Folder
from shelfcast.engine.run import RECEIPT, Receipt, Run
from shelfcast.store import Conflict, layout
from shelfcast.store.publishing import Publication, open_run

PAST_RUNS = "runs"  # in a backtest's or a replay's folder: a run for each cutoff, until it has been used
_LIBRARIES = (
    "numpy", "scipy", "polars", "great-expectations", "dtaidistance", "statsforecast",
    "lightgbm", "neuralforecast", "torch", "prophet", "holidays",
)  # fmt: skip


def receipts_of(run: Run) -> dict[str, Receipt]:
    """The receipts of all finished tasks by their folder, in the order in which they ended."""
    found = (key.removeprefix(f"{run.folder}/") for key in run.store.keys(run.folder))
    paths = [name.removesuffix(f"/{RECEIPT}") for name in found if name.endswith(f"/{RECEIPT}")]
    receipts = {path: run.receipt(path) for path in paths if not path.startswith(f"{PAST_RUNS}/")}
    return dict(sorted(receipts.items(), key=lambda one: one[1].get("ended", "")))


def seal(run: Run, tables: Folder[Any], **fields: Any) -> Publication:
    """Write the run's manifest, and then delete its scratch files."""
    receipts = receipts_of(run)
    with contextlib.suppress(Conflict):  # sealed by an earlier attempt
        content = layout.encode(describe(run, receipts, tables, **fields))
        run.store.write_if(layout.manifest(run.folder), content, None)
    files = (f"{path}/{file}" for path, receipt in receipts.items() for file in receipt["files"])
    scratch = [f"{run.folder}/{name}" for name in files if f"/{SCRATCH}" in name]
    run.discard(scratch + [layout.preliminary(run.folder)] * (run.dataset.gate.approval != "never"))
    return open_run(run.store, run.folder)


def describe(run: Run, receipts: dict[str, Receipt], tables: Folder[Any], **fields: Any) -> dict[str, Any]:
    """The manifest, with further `fields`. The Parquet files in the folder `tables` are the run's tables."""
    files, inherited, inputs = dict[str, str](), dict[str, str](), dict[str, str]()
    for path, receipt in receipts.items():
        lasting = {f"{path}/{file}": one for file, one in receipt["files"].items() if SCRATCH not in file}
        (inherited if receipt.get("inherited") else files).update(lasting)
        inputs |= receipt["summary"].get("inputs", {})
    names = [file for file in receipts[tables.path]["files"] if file.endswith(".parquet")]
    return {
        "format_version": layout.FORMAT_VERSION,
        "dataset": run.dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **fields,
        "settings": run.dataset.model_dump(mode="json"),
        "seed": run.dataset.seed,
        "inputs": inputs,
        "versions": {"python": platform.python_version(), "shelfcast": __version__}
        | {name: version(name) for name in _LIBRARIES},
        "seconds": {path: receipt["seconds"] for path, receipt in receipts.items()},
        "stages": {
            path: {key: one for key, one in receipt["summary"].items() if key != "inputs"}
            for path, receipt in receipts.items()
        },
        "tables": {file.removesuffix(".parquet"): f"{tables.path}/{file}" for file in names},
        "files": files,
    } | ({"inherited": inherited} if inherited else {})
