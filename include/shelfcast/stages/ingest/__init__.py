"""Start a run: read the sources, settle the cutoff, and store the panel.

`read` streams the sources, and deals their rows out to the partitions. Each partition sums its own, and
builds its panel. Between those two phases, all partitions together decide how the drivers' gaps are filled,
and which sales are faults of the feed.
A run of one partition is built in `read`, and leaves the phases in between nothing to do.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import polars as pl

from shelfcast.artifacts.folders import LAYOUT
from shelfcast.artifacts.folders.data import INGEST, INGESTED, INGESTION, PART_NODES, PART_SUMS, TREATMENTS
from shelfcast.artifacts.from_page import correction_files, load_corrections, placed_orders
from shelfcast.artifacts.overriding import page_files
from shelfcast.artifacts.series import history_length
from shelfcast.artifacts.shared import partition_output, write_shared
from shelfcast.core import threads
from shelfcast.core.config import Dataset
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
from shelfcast.data.read.findings import Findings
from shelfcast.decide.money import stated_costs
from shelfcast.engine.files import Folder
from shelfcast.engine.partition import partition_name
from shelfcast.engine.phases import Mapped, announce, whole_run
from shelfcast.engine.resuming import interrupted
from shelfcast.engine.run import Files, Output, Run
from shelfcast.forecast.models.own.inspection import with_models_inspected
from shelfcast.stages.ingest.fetching import checksumming_fetch
from shelfcast.stages.ingest.outside import read_outside
from shelfcast.stages.ingest.partitioned_input import PartitionedInput, write_partitioned
from shelfcast.stages.ingest.spill import removed_on_failure
from shelfcast.stages.ingest.standing import standing
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.journal import Entry, in_force
from shelfcast.store.notes import NOTES
from shelfcast.store.overrides import read_overrides
from shelfcast.store.pointers import read_pointer, restore
from shelfcast.store.publishing import mend, unprotected
from shelfcast.store.purchases import PURCHASES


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
    A `backfill` sees what was saved in the page as it stood at `as_of`.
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
        dataset = dataset.model_copy(update=dict.fromkeys(left_out) | {"outside_forecasts": []})
    aside = dict[str, str]()
    fetched = checksumming_fetch(dataset, connections, inputs, aside)
    # The sales of a backtest or a replay are what its cutoffs are judged against, so they are read whole.
    reading = dataset.model_copy(update={"history": None}) if kind in ("backtests", "replays") else dataset
    with threads.limited(dataset.compute.threads):
        sources = open_sources(
            reading, fetched, parse_cutoff(cutoff) if cutoff else None, as_of and as_of.replace(tzinfo=None)
        )
        fingerprint = _fingerprint(dataset, inputs)
        inputs |= aside
        if kind == "tunings":
            run_id = fingerprint
        run = Run(dataset, sources.cutoff, run_id, store, kind, connections)
        stands = standing(run, sources.later, backfill) if kind == "runs" else {}
        if stands.get("hindsight") and dataset.orders and (dataset.orders.stock or dataset.orders.incoming):
            # The stock and the open orders are today's.
            run = replace(run, dataset=dataset.model_copy(update={"orders": None}))
            sources = replace(sources, dataset=run.dataset)
        saved = [
            in_force(read(store, dataset.name, inputs), as_of if backfill else None) if kind == "runs" else []
            for read in (read_overrides, NOTES.read, PURCHASES.read)
        ]
        if resume and (earlier := interrupted(run, inputs)):
            return earlier
        behind = sources.timeline.behind if scheduled else None
        summary: dict[str, Any] = {
            "layout": LAYOUT,
            "inputs": inputs,
            "periods_behind": behind,
            "unprotected_store": warning,
        }
        summary |= {"labelled_by_end": sources.timeline.labelled_by_end, "fingerprint": fingerprint}
        summary |= stands
        with removed_on_failure(run):
            _stream(run, sources, saved, summary, started)
    del sources
    release_freed()  # later phases may run in this process
    return run


def _stream(
    run: Run, sources: Sources, saved: list[list[Entry]], summary: dict[str, Any], started: float
) -> None:
    dataset, stream = run.dataset, Stream(sources)
    length, kept = stream.layout.length, stream.layout.length - stream.layout.first
    # Ingestion holds the periods that `history` drops too, but fewer copies than later stages do.
    split = choose_split(
        dataset, stream.named.series, stream.sizes, capacity(dataset, max(kept, length // 2))
    )
    split = replace(split, homes=decoded(split.homes))
    built, faults = (None, None) if split.keys else build_whole(stream)
    files: Files = (
        write_partitioned(run, stream, split) | {INGEST.homes: split.homes}
        if split.keys
        else {INGEST.faults: faults}
    )
    files[INGEST.settings] = dataset.model_dump(mode="json")
    files |= {getattr(INGEST, name): value for name, value in stream.files().items()}
    stated_costs(files[INGEST.series], dataset)  # so that a wrong one stops the run before it trains
    (overrides, notes, purchases), series = saved, files[INGEST.series]
    files |= page_files(run, overrides, files[INGEST.periods]["date"].to_numpy(), series)
    files |= correction_files(run, notes, series)
    if (placed := placed_orders(run, purchases, series)) is not None:
        files[INGEST.placed] = placed
    files |= read_outside(stream, split)
    files[INGEST.findings] = sources.findings.to_frame()
    if built:  # before the run's own receipt, which tells a resuming command that this phase is done
        began = time.perf_counter()
        run.perform(
            PART_NODES / partition_name(0), partial(_output, run, built, files.get(INGEST.corrections), split)
        )
        started += time.perf_counter() - began
    sizes = {"series": stream.named.series.height, "nodes": sum(stream.sizes.values()), "periods": kept}
    summary = summary | sizes | {"split": split.keys, "partitions": split.count}
    run.save(INGEST, Output(files=files, summary=summary), started)


def _output(run: Run, built: Built, corrections: pl.DataFrame | None, split: Split | None = None) -> Output:
    output = partition_output(run, INGESTION, built.series, built.bottom, built.open_, corrections, split)
    prices = {} if built.prices is None else {PART_NODES.prices: built.prices}
    scratch = {PART_NODES.periods: built.periods, PART_NODES.doubts: built.doubts}
    return replace(output, files={**output.files, **prices, **scratch})


def _names(run: Run) -> list[str]:
    return [partition_name(number) for number in range(run.summary(INGEST)["partitions"])]


def _per_input_partition(
    folder: Folder[Any],
) -> Callable[[Callable[[PartitionedInput, int], Output]], Mapped]:
    def decorate(work: Callable[[PartitionedInput, int], Output]) -> Mapped:
        def perform(run: Run, names: Sequence[str]) -> None:
            for name in names if run.partitioned else ():
                announce(run, folder, name)
                run.perform(folder / name, partial(load_and_work, run, int(name)))

        def load_and_work(run: Run, number: int) -> Output:
            return work(PartitionedInput.load(run), number)

        return Mapped(lambda run: dict.fromkeys(_names(run), False), perform)

    return decorate


@_per_input_partition(PART_SUMS)
def sum_lines(spilled: PartitionedInput, number: int) -> Output:
    dataset, roster = spilled.run.dataset, spilled.roster(number)
    sums = spilled.sums(number, roster)
    files: Files = {PART_SUMS.sums: sums.to_arrays()}
    for n, name in enumerate(filled_drivers(dataset)):
        evidence = gather_evidence(name, dataset, spilled.layout, roster, sums, spilled.open_)
        files[PART_SUMS.evidence.of(n)] = PART_SUMS.evidence.encode(vars(evidence))
    totals = group_totals(dataset, spilled.layout, roster, sums)
    files |= {PART_SUMS.totals.of(n): one for n, one in enumerate(totals)}
    return Output(files=files)


def settle_drivers(run: Run) -> None:
    if run.partitioned:
        run.perform(TREATMENTS, partial(_treatments, run))


def _treatments(run: Run) -> Output:
    spilled, files = PartitionedInput.load(run), Files()
    for n, name in enumerate(filled_drivers(run.dataset)):
        evidence = (Evidence(**run.read(PART_SUMS.evidence.of(n) / part)) for part in _names(run))
        treatment = choose_treatment(name, evidence, spilled.layout, spilled.open_, spilled.cell_groups())
        files[TREATMENTS.treatment.of(n)] = vars(treatment)

    def totals(level: int) -> Iterator[pl.DataFrame]:
        return (run.read(PART_SUMS.totals.of(level) / part) for part in _names(run))

    faults = find_faults(
        run.dataset, spilled.layout, map(totals, range(len(spilled.layout.watched))), spilled.open_
    )
    return Output(files=files | {TREATMENTS.faults: faults})


@_per_input_partition(PART_NODES)
def build_panel(spilled: PartitionedInput, number: int) -> Output:
    run = spilled.run
    sums = Sums.from_arrays(run.read(PART_SUMS.sums / partition_name(number)))
    treatments = {
        name: Treatment(**run.read(TREATMENTS.treatment.of(n)))
        for n, name in enumerate(filled_drivers(run.dataset))
    }
    return _output(
        run,
        build_bottom(
            run.dataset, spilled.layout, spilled.roster(number), sums, spilled.open_, treatments, _faults(run)
        ),
        load_corrections(run),
    )


def _faults(run: Run) -> pl.DataFrame:
    return run.read(TREATMENTS.faults if run.partitioned else INGEST.faults)


@whole_run(INGESTED)
def add_up(run: Run) -> Output:
    whole, findings = write_shared(run, INGESTION, _names(run)), Findings()
    folders = [PART_NODES / name for name in _names(run)]
    findings.extend(run.read(INGEST.findings))
    unplanned = report_doubts(run.dataset, [run.read(one.doubts) for one in folders], findings)
    report_faults(run.dataset, faults := _faults(run), findings)
    periods = [run.read(one.periods) for one in folders]
    files = {
        INGESTED.findings: findings.to_frame(),
        INGESTED.faults: faults,
        INGESTED.periods: period_summary(run.read(INGEST.periods), periods),
    }
    split = f", in {len(folders)} partitions" if run.partitioned else ""
    periods_read = f"{history_length(run):,} periods to {run.cutoff}"
    return Output(
        f"{whole['series']:,} series in {whole['nodes']:,} nodes, {periods_read}{split}",
        files=files | ({INGESTED.unplanned: unplanned} if unplanned else {}),
        summary=whole,
    )


def _fingerprint(dataset: Dataset, inputs: dict[str, str]) -> str:
    """A mark of all that decides the forecasts, by which a tuning or a replay finds its earlier work."""
    incidental: Any = {"tuning": {"trials", "use"}} | dict.fromkeys(
        ("compute", "schedule", "store", "cost", "orders", "replay", "outside_forecasts"), True
    )
    settings = dataset.model_dump(mode="json", exclude=incidental)
    # The memory setting decides the sample that trials are scored on.
    return layout.checksum(layout.encode([settings, dataset.compute.memory_gb, inputs]))[:16]
