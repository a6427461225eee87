"""Start a run: read the sources, settle the cutoff, and store the panel.

`read` streams the sources, and deals their rows out to the partitions. Each partition sums its own, and
builds its panel. Between those two steps, all partitions together decide how the drivers' gaps are filled,
and which sales are faults of the feed.
A run of one partition is built in `read`, and leaves the steps in between nothing to do.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import polars as pl

from shelfcast.core import threads
from shelfcast.core.config import Dataset, Source
from shelfcast.core.memory import release_freed
from shelfcast.core.partitions import Split, capacity, choose_split
from shelfcast.core.periods import parse_cutoff
from shelfcast.data.prepare.build import Built, build_bottom, build_whole
from shelfcast.data.prepare.codes import decoded
from shelfcast.data.prepare.drivers.doubts import report_doubts
from shelfcast.data.prepare.drivers.treatment import (
    Evidence,
    Treatment,
    choose_treatment,
    filled_drivers,
    gather_evidence,
)
from shelfcast.data.prepare.feed.faults import find_faults
from shelfcast.data.prepare.feed.groups import group_totals
from shelfcast.data.prepare.feed.wording import report_faults
from shelfcast.data.prepare.open_dataset import Sources, open_sources
from shelfcast.data.prepare.stream import Stream
from shelfcast.data.prepare.summaries import period_summary
from shelfcast.data.prepare.sums import Sums
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.files.cells import as_parquet
from shelfcast.data.read.files.folders import File, data_files
from shelfcast.data.read.findings import Findings
from shelfcast.forecast.models.own.inspection import with_models_inspected
from shelfcast.runtime.overriding import page_files
from shelfcast.runtime.partition import INGESTED, partition, partition_name
from shelfcast.runtime.partitioned_input import PartitionedInput, write_partitioned
from shelfcast.runtime.resuming import interrupted
from shelfcast.runtime.run import SCRATCH, Output, Run
from shelfcast.runtime.series import history_length
from shelfcast.runtime.shared import partition_output, write_shared
from shelfcast.runtime.spill import packed, removed_on_failure, unpacked
from shelfcast.runtime.standing import standing
from shelfcast.runtime.steps import Mapped, announce, recorded
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.fetch import storage_of
from shelfcast.store.overrides import Override, in_force, read_overrides
from shelfcast.store.pointers import read_pointer, restore
from shelfcast.store.publishing import mend, unprotected
from shelfcast.store.sql import run_query

_SUMS, _SETTLED = "ingest/sums", "ingest/drivers"


def read(
    dataset: Dataset,
    cutoff: str | None = None,
    as_of: datetime | None = None,
    scheduled: bool = False,
    connections: Connections = environment_connection,
    kind: str = "runs",
    resume: bool = False,
    backfill: bool = False,
) -> Run:
    """Start a run, by streaming its sources into the store.

    `as_of` bounds the cutoff when none is given, and a `scheduled` run expects sales up to then. With
    `resume`, an interrupted run of the same settings and data is returned instead, if there is one.
    A `backfill` sees the page's overrides as they stood at `as_of`.
    """
    started, inputs = time.perf_counter(), dict[str, str]()
    dataset = with_models_inspected(dataset)
    store = open_store(dataset.store, dataset.s3_connection, connections)
    read_pointer(store, dataset.name)  # refuses a store of a newer format
    if kind == "runs":
        restore(store, dataset.name)
        mend(store, dataset.name)
    run_id, warning = layout.new_id(), unprotected(store, dataset.name) if kind == "runs" else None

    if kind != "runs":  # the planners' files are of today, so they are not for past cutoffs
        left_out = "assortment", "overrides", *["orders"] * (kind != "replays")
        dataset = dataset.model_copy(update=dict.fromkeys(left_out))
    of_orders = dict[str, str]()
    fetched = recording_fetch(dataset, connections, inputs, of_orders)
    # The sales of a backtest or a replay are what its cutoffs are judged against, so they are read whole.
    reading = dataset.model_copy(update={"history": None}) if kind in ("backtests", "replays") else dataset
    with threads.limited(dataset.compute.threads):
        sources = open_sources(
            reading, fetched, parse_cutoff(cutoff) if cutoff else None, as_of and as_of.replace(tzinfo=None)
        )
        fingerprint = _fingerprint(dataset, inputs)
        inputs |= of_orders
        if kind == "tunings":
            run_id = fingerprint
        run = Run(dataset, sources.cutoff, run_id, store, kind, connections)
        stands = standing(run, sources.later, backfill) if kind == "runs" else {}
        if stands.get("hindsight") and dataset.orders and (dataset.orders.stock or dataset.orders.incoming):
            # The stock and the open orders are today's.
            run = replace(run, dataset=dataset.model_copy(update={"orders": None}))
            sources = replace(sources, dataset=run.dataset)
        saved = read_overrides(store, dataset.name, inputs) if kind == "runs" else []
        if resume and (earlier := interrupted(run, inputs)):
            return earlier
        behind = sources.timeline.behind if scheduled else None
        summary: dict[str, Any] = {"inputs": inputs, "periods_behind": behind, "unprotected_store": warning}
        summary |= {"labelled_by_end": sources.timeline.labelled_by_end, "fingerprint": fingerprint}
        summary |= stands
        with removed_on_failure(run):
            _stream(run, sources, in_force(saved, as_of if backfill else None), summary, started)
    del sources
    release_freed()  # later steps may run in this process
    return run


def _stream(
    run: Run, sources: Sources, saved: list[Override], summary: dict[str, Any], started: float
) -> None:
    dataset, stream = run.dataset, Stream(sources)
    length, kept = stream.layout.length, stream.layout.length - stream.layout.first
    # Ingestion holds the periods that `history` drops too, but fewer copies than later stages do.
    split = choose_split(
        dataset, stream.named.series, stream.sizes, capacity(dataset, max(kept, length // 2))
    )
    split = replace(split, homes=decoded(split.homes))
    built, faults = (None, None) if split.keys else build_whole(stream)
    files = (
        write_partitioned(run, stream, split) | {"homes": split.homes}
        if split.keys
        else {f"{SCRATCH}faults": faults}
    )
    files |= {"settings": dataset.model_dump(mode="json"), **stream.files()}
    files |= page_files(run, saved, files["periods"]["date"].to_numpy(), files["series"])
    files[f"{SCRATCH}findings"] = sources.findings.to_frame()
    if built:  # before the run's own record, which tells a resuming command that this step is done
        began = time.perf_counter()
        run.perform(f"ingest/{partition_name(0)}", partial(_output, run, built, split))
        started += time.perf_counter() - began
    sizes = {"series": stream.named.series.height, "nodes": sum(stream.sizes.values()), "periods": kept}
    summary = summary | sizes | {"split": split.keys, "partitions": split.count}
    run.save("ingest", Output(files=files, summary=summary), started)


def _output(run: Run, built: Built, split: Split | None = None) -> Output:
    output = partition_output(run, "ingest", built.series, built.bottom, built.open_, split)
    prices = {} if built.prices is None else {"prices": built.prices}
    scratch = {f"{SCRATCH}periods": built.periods, f"{SCRATCH}doubts": built.doubts}
    return replace(output, files={**output.files, **prices, **scratch})


def _names(run: Run) -> list[str]:
    return [partition_name(number) for number in range(run.summary("ingest")["partitions"])]


def _per_input_partition(record: str) -> Callable[[Callable[[PartitionedInput, int], Output]], Mapped]:
    def decorate(work: Callable[[PartitionedInput, int], Output]) -> Mapped:
        def perform(run: Run, names: Sequence[str]) -> None:
            for name in names if run.partitioned else ():
                announce(run, record, name)
                run.perform(f"{record}/{name}", partial(load_and_work, run, int(name)))

        def load_and_work(run: Run, number: int) -> Output:
            return work(PartitionedInput.load(run), number)

        return Mapped(lambda run: dict.fromkeys(_names(run), False), perform)

    return decorate


@_per_input_partition(_SUMS)
def sum_lines(spilled: PartitionedInput, number: int) -> Output:
    dataset, roster = spilled.run.dataset, spilled.roster(number)
    sums = spilled.sums(number, roster)
    files: dict[str, Any] = packed("sums", sums.to_arrays())
    for n, name in enumerate(filled_drivers(dataset)):
        evidence = gather_evidence(name, dataset, spilled.layout, roster, sums, spilled.open_)
        files |= packed(f"evidence_{n}", vars(evidence))
    totals = group_totals(dataset, spilled.layout, roster, sums)
    files |= {f"{SCRATCH}totals_{n}": one for n, one in enumerate(totals)}
    return Output(files=files)


def settle_drivers(run: Run) -> None:
    if run.partitioned:
        run.perform(_SETTLED, partial(_treatments, run))


def _treatments(run: Run) -> Output:
    spilled, files = PartitionedInput.load(run), dict[str, bytes]()
    for n, name in enumerate(filled_drivers(run.dataset)):
        evidence = (Evidence(**unpacked(run, f"{_SUMS}/{part}", f"evidence_{n}")) for part in _names(run))
        treatment = choose_treatment(name, evidence, spilled.layout, spilled.open_, spilled.cell_groups())
        files |= packed(f"treatment_{n}", vars(treatment))

    def totals(level: int) -> Iterator[pl.DataFrame]:
        return (run.read(f"{_SUMS}/{part}", f"{SCRATCH}totals_{level}") for part in _names(run))

    faults = find_faults(
        run.dataset, spilled.layout, map(totals, range(len(spilled.layout.watched))), spilled.open_
    )
    return Output(files=files | {f"{SCRATCH}faults": faults})


@_per_input_partition("ingest")
def build_panel(spilled: PartitionedInput, number: int) -> Output:
    run = spilled.run
    sums = Sums.from_arrays(unpacked(run, f"{_SUMS}/{partition_name(number)}", "sums"))
    treatments = {
        name: Treatment(**unpacked(run, _SETTLED, f"treatment_{n}"))
        for n, name in enumerate(filled_drivers(run.dataset))
    }
    return _output(
        run,
        build_bottom(
            run.dataset, spilled.layout, spilled.roster(number), sums, spilled.open_, treatments, _faults(run)
        ),
    )


def _faults(run: Run) -> pl.DataFrame:
    return run.read(_SETTLED if run.partitioned else "ingest", f"{SCRATCH}faults")


@recorded(INGESTED)
def add_up(run: Run) -> Output:
    whole, findings = write_shared(run, "ingest", _names(run)), Findings()
    records = [partition(run, name, "ingest").folder("ingest") for name in _names(run)]
    findings.extend(run.read("ingest", f"{SCRATCH}findings"))
    unplanned = report_doubts(
        run.dataset, [run.read_json(one, f"{SCRATCH}doubts") for one in records], findings
    )
    report_faults(run.dataset, faults := _faults(run), findings)
    periods = [run.read(one, f"{SCRATCH}periods") for one in records]
    files = {
        "findings": findings.to_frame(),
        "faults": faults,
        "periods": period_summary(run.read("ingest", "periods"), periods),
    }
    split = f", in {len(records)} partitions" if run.partitioned else ""
    periods_read = f"{history_length(run):,} periods to {run.cutoff}"
    return Output(
        f"{whole['series']:,} series in {whole['nodes']:,} nodes, {periods_read}{split}",
        files=files | ({"unplanned": unplanned} if unplanned else {}),
        summary=whole,
    )


def recording_fetch(
    dataset: Dataset,
    connections: Connections,
    inputs: dict[str, str],
    of_orders: dict[str, str] | None = None,
) -> Fetch:
    """A `Fetch` that enters each file's checksum in `inputs`, or in `of_orders` if only orders read it."""

    def files(source: Source, findings: Findings) -> Iterator[File]:
        own = of_orders if of_orders is not None and source in dataset.order_sources else inputs
        for name, content in source_files(source, findings, connections, dataset.s3_connection):
            own[f"{name}: {source.query}" if source.query else name] = layout.checksum(content)
            yield name, content

    return files


def source_files(
    source: Source,
    findings: Findings,
    connections: Connections = environment_connection,
    s3_connection: str | None = None,
) -> Iterator[File]:
    if source.path:
        storage = storage_of(source.path, lambda url: open_store(url, s3_connection, connections))
        yield from data_files(source.path, storage.named(source.path), storage, findings)
    else:
        with run_query(source, connections) as result:
            content = as_parquet(*result)
        yield source.label, content


def _fingerprint(dataset: Dataset, inputs: dict[str, str]) -> str:
    """A mark of all that decides the forecasts, by which a tuning or a replay finds its earlier work."""
    incidental: Any = {"tuning": {"trials", "use"}} | dict.fromkeys(
        ("compute", "schedule", "store", "orders", "replay"), True
    )
    settings = dataset.model_dump(mode="json", exclude=incidental)
    # The memory setting decides the sample that trials are scored on.
    return layout.checksum(layout.encode([settings, dataset.compute.memory_gb, inputs]))[:16]
