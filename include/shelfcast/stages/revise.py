"""Start a revision: a published run again, with the overrides that the Forecasts page holds now.

A revision redoes only the stages from `overrides` on. It gets a copy of every earlier record, which says
where that record's files are, and so costs little room and no training.
"""

import time
from dataclasses import replace
from typing import Any

from shelfcast.artifacts.overriding import page_files
from shelfcast.artifacts.series import load_dates
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.engine.manifest import APPROVAL, REVISION, records_of
from shelfcast.engine.partition import is_first_release
from shelfcast.engine.run import Output, Run
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.overrides import in_force, read_overrides
from shelfcast.store.publishing import mend, published

_LEFT_BEHIND = APPROVAL, REVISION, "overrides", "orders", "report", "tables", "review"


def revise(
    dataset: Dataset, cutoff: str | None = None, connections: Connections = environment_connection
) -> Run:
    started, store = time.perf_counter(), open_store(dataset.store, dataset.s3_connection, connections)
    mend(store, dataset.name)
    base = Run.of(published(store, dataset.name, cutoff), connections)
    if is_first_release(base):
        raise UserError(
            f"The forecast of {base.cutoff} was made by an earlier release, and cannot be revised. "
            "Run that cutoff again: the new run applies the overrides."
        )
    run, inputs = replace(base, id=layout.revision_id(base.id), loaded={}), dict[str, str]()
    for name, record in records_of(base).items():
        if name == "validate":  # its page has a public path in every run
            for file in record["files"]:
                store.write(f"{run.folder}/{name}/{file}", base.read_bytes(name, file))
            run.write_record(name, record)
        elif name.partition("/")[0] not in _LEFT_BEHIND:
            run.write_record(name, record | {"inherited": True})
    saved = in_force(read_overrides(store, dataset.name, inputs))
    files = page_files(run, saved, load_dates(base), base.read("ingest", "series"))
    summary: dict[str, Any] = {"revises": base.id, "inputs": inputs}
    summary["hindsight"] = base.cutoff < published(store, dataset.name).manifest["cutoff"]
    run.save(REVISION, Output(f"cutoff {run.cutoff}", files, summary), started)
    return run
