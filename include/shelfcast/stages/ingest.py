"""Start a run: read the sources, settle the cutoff, and store the panel."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from shelfcast.core import threads
from shelfcast.core.config import Dataset, Source
from shelfcast.core.periods import parse_cutoff
from shelfcast.data.prepare.build import build_panel
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.files.archives import picker
from shelfcast.data.read.files.cells import as_parquet
from shelfcast.data.read.files.read import File
from shelfcast.data.read.findings import Findings
from shelfcast.runtime.run import Output, Run
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.fetch import fetch
from shelfcast.store.sql import run_query


def ingest(
    dataset: Dataset,
    cutoff: str | None = None,
    as_of: datetime | None = None,
    scheduled: bool = False,
    connections: Connections = environment_connection,
    kind: str = "runs",
) -> Run:
    """Starts a run. `as_of` bounds the cutoff when none is given, and
    a `scheduled` run expects sales up to then."""
    started, inputs = time.perf_counter(), dict[str, str]()
    store = open_store(dataset.store, dataset.s3_connection, connections)
    layout.read_json(store, layout.pointer(dataset.name))  # refuses a store of a newer format
    run_id = layout.new_id()

    if kind != "runs":  # they judge the models, and not the planners
        dataset = dataset.model_copy(update=dict.fromkeys(("assortment", "overrides", "orders")))
    files = recording_fetch(dataset, connections, inputs)
    # A backtest's own sales are what its cutoffs are scored against, so they are read whole.
    reading = dataset.model_copy(update={"history": None}) if kind == "backtests" else dataset
    with threads.limited(dataset.compute.threads):
        data = build_panel(
            reading, files, parse_cutoff(cutoff) if cutoff else None, as_of and as_of.replace(tzinfo=None)
        )
    series, nodes = data.files["series"].height, data.files["panel"].height
    output = Output(
        f"{series:,} series in {nodes:,} nodes, {data.periods:,} periods to {data.cutoff}",
        files={"settings": dataset.model_dump(mode="json"), **data.files},
        summary={
            "inputs": inputs,
            "series": series,
            "nodes": nodes,
            "periods": data.periods,
            "periods_behind": data.behind if scheduled else None,
        },
    )
    if kind == "tunings":
        run_id = _fingerprint(dataset, inputs)
    run = Run(dataset, data.cutoff, run_id, store, kind, connections)
    run.save("ingest", output, started)
    return run


def recording_fetch(dataset: Dataset, connections: Connections, inputs: dict[str, str]) -> Fetch:
    """Enters each file's checksum in `inputs`."""

    def files(source: Source, findings: Findings) -> Iterator[File]:
        for name, content in source_files(source, findings, connections, dataset.s3_connection):
            inputs[f"{name}: {source.query}" if source.query else name] = layout.checksum(content)
            yield name, content

    return files


def source_files(
    source: Source,
    findings: Findings,
    connections: Connections = environment_connection,
    s3_connection: str | None = None,
) -> Iterator[File]:
    if source.path:
        yield from fetch(
            source.path,
            picker(source.path, findings),
            lambda url: open_store(url, s3_connection, connections),
        )
    else:
        with run_query(source, connections) as result:
            content = as_parquet(*result)
        yield source.label, content


def _fingerprint(dataset: Dataset, inputs: dict[str, str]) -> str:
    """The same for the same search, so that a second start finds the first one's trials."""
    incidental: Any = {"tuning": {"trials", "use"}, "compute": True, "schedule": True, "store": True}
    return layout.checksum(layout.encode([dataset.model_dump(mode="json", exclude=incidental), inputs]))[:16]
