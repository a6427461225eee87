"""Seal a run: once it has a manifest, its folder never changes."""

import contextlib
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from shelfcast import __version__
from shelfcast.engine.run import RECORD, SCRATCH, Run
from shelfcast.store import Conflict, layout
from shelfcast.store.publishing import Publication, open_run

Records = dict[str, dict[str, Any]]
APPROVAL = "approval"  # the record of a person's decision on publishing
REVISION = "revision"  # the record that only a revision has
PAST_RUNS = "runs"  # in a backtest's or a replay's folder: a run for each cutoff, until it has been used
_LIBRARIES = (
    "numpy", "scipy", "polars", "great-expectations", "dtaidistance", "statsforecast",
    "lightgbm", "neuralforecast", "torch", "prophet", "holidays",
)  # fmt: skip


def records_of(run: Run) -> Records:
    """The records of all finished tasks, in the order in which they ended."""
    found = (key.removeprefix(f"{run.folder}/") for key in run.store.keys(run.folder))
    names = [name.removesuffix(f"/{RECORD}") for name in found if name.endswith(f"/{RECORD}")]
    records = {name: run.record(name) for name in names if not name.startswith(f"{PAST_RUNS}/")}
    return dict(sorted(records.items(), key=lambda one: one[1].get("ended", "")))


def verdict(run: Run) -> dict[str, Any]:
    """Whether the run is `held`, and the gate's `reasons`. A person's decision stands above the gate's."""
    reasons = run.summary("monitor")["gate"]
    if run.has(REVISION):  # what it revises has been published
        return {"held": False, "reasons": reasons}
    if not run.has(APPROVAL):
        return {"held": bool(reasons) and not run.dataset.gate.override, "reasons": reasons}
    decision = run.summary(APPROVAL)
    refusal = f"{decision['by']} rejected it" if decision["by"] else "nobody approved it in time"
    return {"held": not decision["approved"], "reasons": reasons + [refusal] * (not decision["approved"])}


def is_hindsight(run: Run) -> bool:
    return any(run.summary(one).get("hindsight", False) for one in ("ingest", REVISION) if run.has(one))


def seal(run: Run, reader: str, holder: str, **fields: Any) -> Publication:
    """Write the run's manifest, and then delete its scratch files."""
    records = records_of(run)
    with contextlib.suppress(Conflict):  # sealed by an earlier attempt
        content = layout.encode(describe(run, records, reader, holder, **fields))
        run.store.write_if(layout.manifest(run.folder), content, None)
    files = (f"{name}/{file}" for name, record in records.items() for file in record["files"])
    scratch = [f"{run.folder}/{name}" for name in files if f"/{SCRATCH}" in name]
    run.discard(scratch + [layout.preliminary(run.folder)] * (run.dataset.gate.approval != "never"))
    return open_run(run.store, run.folder)


def describe(run: Run, records: Records, reader: str, holder: str, **fields: Any) -> dict[str, Any]:
    """The manifest. The record `reader` has the inputs' checksums, and the record `holder` the tables."""
    files, inherited = dict[str, str](), dict[str, str]()
    for name, record in records.items():
        checksums = {f"{name}/{file}": checksum for file, checksum in record["files"].items()}
        (inherited if record.get("inherited") else files).update(checksums)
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
        "versions": {"python": platform.python_version(), "shelfcast": __version__}
        | {name: version(name) for name in _LIBRARIES},
        "seconds": {name: record["seconds"] for name, record in records.items()},
        "stages": {
            name: {key: one for key, one in record["summary"].items() if key != "inputs"}
            for name, record in records.items()
        },
        "tables": {file.removesuffix(".parquet"): f"{holder}/{file}" for file in tables},
        "files": _lasting(files),
    }
    if REVISION in records:
        own = records[REVISION]["summary"]
        manifest["inputs"] = manifest["inputs"] | own["inputs"]
        manifest |= {"revises": own["revises"], "inherited": _lasting(inherited)}
    if APPROVAL in records:
        manifest["approval"] = records[APPROVAL]["summary"]
    return manifest


def _lasting(files: dict[str, str]) -> dict[str, str]:
    return {name: checksum for name, checksum in files.items() if f"/{SCRATCH}" not in name}
