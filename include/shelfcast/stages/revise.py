"""Start a revision: a published run again, with the page's overrides and placed orders as they are now.

A revision redoes only the stages from `overrides` on. It gets a copy of every earlier receipt, which says
where its files are, and so costs little room and no training.
"""

import time
from dataclasses import replace
from typing import Any

from shelfcast.artifacts.earlier.runs import can_order
from shelfcast.artifacts.folders.data import INGEST, VALIDATION
from shelfcast.artifacts.folders.decisions import ORDERS, OVERRIDES
from shelfcast.artifacts.folders.results import APPROVAL, PUBLISHED, REPORT, REVIEW, REVISION
from shelfcast.artifacts.from_page import placed_orders
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.overriding import page_files
from shelfcast.artifacts.series import load_dates
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.engine.manifest import receipts_of
from shelfcast.engine.run import Output, Run
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.journal import in_force
from shelfcast.store.overrides import read_overrides
from shelfcast.store.publishing import mend, published
from shelfcast.store.purchases import PURCHASES

_LEFT_BEHIND = {one.path for one in (APPROVAL, REVISION, OVERRIDES, ORDERS, REPORT, PUBLISHED, REVIEW)}


def revise(
    dataset: Dataset, cutoff: str | None = None, connections: Connections = environment_connection
) -> Run:
    started, store = time.perf_counter(), open_store(dataset.store, dataset.s3_connection, connections)
    mend(store, dataset.name)
    base = run_of(published(store, dataset.name, cutoff), connections)
    if not can_order(base):
        raise UserError(
            f"The forecast of {base.cutoff} was made by an earlier release, and cannot be revised. "
            "Run that cutoff again: the new run applies the overrides."
        )
    run, inputs = replace(base, id=layout.revision_id(base.id), loaded={}), dict[str, str]()
    for path, receipt in receipts_of(base).items():
        if path == VALIDATION.path:  # its page has a public path in every run
            for file in (VALIDATION.results, VALIDATION.page):
                store.write(f"{run.folder}/{file.path}", base.read_bytes(file))
            run.write_receipt(path, receipt)
        elif path.partition("/")[0] not in _LEFT_BEHIND:
            run.write_receipt(path, receipt | {"inherited": True})
    saved = in_force(read_overrides(store, dataset.name, inputs))
    files = page_files(run, saved, load_dates(base), series := base.read(INGEST.series))
    if (
        placed := placed_orders(run, in_force(PURCHASES.read(store, dataset.name, inputs)), series)
    ) is not None:
        files[REVISION.placed] = placed
    summary: dict[str, Any] = {"revises": base.id, "inputs": inputs}
    summary["hindsight"] = base.cutoff < published(store, dataset.name).manifest["cutoff"]
    run.save(REVISION, Output(f"cutoff {run.cutoff}", files, summary), started)
    return run
