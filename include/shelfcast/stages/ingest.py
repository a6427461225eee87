"""Start a run: read the sources, settle the cutoff, and store the panel."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core import threads
from shelfcast.core.config import Dataset, Source
from shelfcast.core.panel import Panel
from shelfcast.core.partitions import capacity, choose_split
from shelfcast.core.periods import parse_cutoff
from shelfcast.data.prepare.build import build_panel as build_whole
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.files.archives import picker
from shelfcast.data.read.files.cells import as_parquet
from shelfcast.data.read.files.read import File
from shelfcast.data.read.findings import Findings
from shelfcast.runtime.partition import INGESTED, partition, partition_name
from shelfcast.runtime.resuming import interrupted
from shelfcast.runtime.run import SCRATCH, Output, Run
from shelfcast.runtime.series import history_length, load_dates, load_split
from shelfcast.runtime.shared import partition_output, write_shared
from shelfcast.runtime.steps import Mapped, announce, recorded
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.fetch import fetch
from shelfcast.store.sql import run_query


def read(
    dataset: Dataset,
    cutoff: str | None = None,
    as_of: datetime | None = None,
    scheduled: bool = False,
    connections: Connections = environment_connection,
    kind: str = "runs",
    resume: bool = False,
) -> Run:
    """Starts a run. `as_of` bounds the cutoff when none is given, and
    a `scheduled` run expects sales up to then. With `resume`, it may return an interrupted run instead."""
    started, inputs = time.perf_counter(), dict[str, str]()
    store = open_store(dataset.store, dataset.s3_connection, connections)
    layout.read_json(store, layout.pointer(dataset.name))  # refuses a store of a newer format
    run_id = layout.new_id()

    if kind != "runs":  # they judge the models, and not the planners
        dataset = dataset.model_copy(update=dict.fromkeys(("assortment", "overrides", "orders")))
    fetched = recording_fetch(dataset, connections, inputs)
    # A backtest's own sales are what its cutoffs are scored against, so they are read whole.
    reading = dataset.model_copy(update={"history": None}) if kind == "backtests" else dataset
    with threads.limited(dataset.compute.threads):
        data = build_whole(
            reading, fetched, parse_cutoff(cutoff) if cutoff else None, as_of and as_of.replace(tzinfo=None)
        )
    if kind == "tunings":
        run_id = _fingerprint(dataset, inputs)
    run = Run(dataset, data.cutoff, run_id, store, kind, connections)
    if resume and (earlier := interrupted(run, inputs)):
        return earlier
    series, files = data.files["series"], dict(data.files)
    sizes = {name: series.n_unique(keys) if keys else 1 for name, keys in dataset.chosen_levels.items()}
    split = choose_split(dataset, series, sizes, capacity(dataset, data.periods))
    later = {name: files.pop(name) for name in ("findings", "stores", "unplanned") if name in files}
    prices, number, frame = files.pop("prices", None), split.partition_of(series), data.bottom.to_frame()
    for n in range(split.count):
        own = pl.Series(number == n)
        files[f"{SCRATCH}bottom_{n}"] = frame.filter(own)
        if prices is not None:
            files[f"{SCRATCH}prices_{n}"] = prices.filter(own)
    files |= {SCRATCH + name: value for name, value in later.items()} | {
        f"{SCRATCH}open": data.open_.tolist()
    }
    output = Output(
        files={
            "settings": dataset.model_dump(mode="json"),
            **files,
            **({"homes": split.homes} if split.keys else {}),
        },
        summary={
            "inputs": inputs,
            "series": series.height,
            "nodes": sum(sizes.values()),
            "periods": data.periods,
            "periods_behind": data.behind if scheduled else None,
            "split": split.keys,
            "partitions": split.count,
        },
    )
    run.save("ingest", output, started)
    return run


def _names(run: Run) -> dict[str, bool]:
    return {partition_name(number): False for number in range(run.summary("ingest")["partitions"])}


def _build(run: Run, names: Sequence[str]) -> None:
    for name in names:
        announce(run, "ingest", name)
        partition(run, name, "ingest").perform("ingest", partial(_partition, run, int(name)))


def _partition(run: Run, number: int) -> Output:
    series = run.read("ingest", "series")
    series = series.filter(load_split(run).partition_of(series) == number)
    bottom = Panel.from_frame(
        run.read("ingest", f"{SCRATCH}bottom_{number}"), run.dataset.frequency, load_dates(run)
    )
    output = partition_output(
        run, "ingest", series, bottom, np.array(run.read_json("ingest", f"{SCRATCH}open"))
    )
    prices = {"prices": run.read("ingest", f"{SCRATCH}prices_{number}")} if run.dataset.drivers.price else {}
    return replace(output, files={**output.files, **prices})


build_panel = Mapped(_names, _build)


@recorded(INGESTED)
def add_up(run: Run) -> Output:
    whole, count = write_shared(run, "ingest", list(_names(run))), run.summary("ingest")["partitions"]
    files: dict[str, Any] = {name: run.read("ingest", SCRATCH + name) for name in ("findings", "stores")}
    files["periods"] = run.read("ingest", "periods")
    if run.has("ingest", f"{SCRATCH}unplanned.json"):
        files["unplanned"] = run.read_json("ingest", f"{SCRATCH}unplanned")
    split = f", in {count} partitions" if run.partitioned else ""
    return Output(
        f"{whole['series']:,} series in {whole['nodes']:,} nodes, {history_length(run):,} periods to {run.cutoff}{split}",
        files=files,
        summary=whole,
    )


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
