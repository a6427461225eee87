"""Forecast again under another plan, by a run's fitted responses. Nothing is trained or published."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import (
    final_outlook,
    node_rows,
    reconciled_outlook,
    summed_into,
    with_assortment,
)
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import WHAT_IF
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.overriding import has_overrides, override
from shelfcast.artifacts.partitions import partitions, series_partitions, shared_partition
from shelfcast.artifacts.series import load_series, load_split
from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset, DriverTable
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import key_columns
from shelfcast.data.prepare.drivers.what_if_plan import read_plan
from shelfcast.data.read.findings import Findings
from shelfcast.data.validate.reading import messages
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.what_if import uplift_by_level
from shelfcast.engine.files import as_parquet
from shelfcast.engine.manifest import seal
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run, progress
from shelfcast.report.cards import largest_of, largest_rows
from shelfcast.results.pieces import merged
from shelfcast.results.tables import with_cutoff
from shelfcast.stages.ingest.fetching import checksumming_fetch
from shelfcast.stages.what_if.replanning import replan_series, replanned_means
from shelfcast.store import Store, layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.publishing import Publication, published

_DOUBTS = {
    "untried": ("with a price outside the range they have sold at", "Their response is a guess."),
    "unusable": ("with no history of a driver that it sets", "That part of the plan has no effect."),
}


def what_if(
    dataset: Dataset,
    plan: DriverTable,
    cutoff: str | None = None,
    connections: Connections = environment_connection,
) -> Publication:
    """Forecast a published run again under the `plan`. Where it has no value, the run's plan holds."""
    store = open_store(dataset.store, dataset.s3_connection, connections)
    return replan_run(run_of(published(store, dataset.name, cutoff), connections), plan, store)


def replan_run(run: Run, plan: DriverTable, store: Store) -> Publication:
    """The what-if of any finished run, kept in the `store`."""
    started, inputs = time.perf_counter(), dict[str, str]()
    values, warnings = _read(run, plan, inputs)
    again, changed, doubts = _reforecast(run, values, plan.label)
    for warning in (warnings := warnings + doubts):
        progress.warning("warning: %s", warning)

    pieces, uplifts, largest = list[bytes](), [], []
    finest, moved = run.dataset.finest_keys, pl.col("uplift").abs()
    for part, after in _final_means(run, again if changed else None):
        before = final_outlook(part)
        live = np.flatnonzero(before.live | after.any(1))
        table = node_rows(part, before, live, published_mean=before.mean[live], mean=after[live])
        table = table.with_columns(uplift=pl.col("mean") - pl.col("published_mean"))
        pieces.insert(0 if part.is_shared else len(pieces), as_parquet(with_cutoff(run, table)))
        uplifts.append(uplift_by_level(table, before.series.columns))
        series = table.drop_nulls(finest).group_by(finest, maintain_order=True)
        largest.append(largest_of(series.agg(pl.sum("published_mean", "mean", "uplift")), moved))
    order = pl.col("level").cast(pl.Enum(list(run.dataset.forecast_levels)))
    uplift = pl.concat(uplifts).group_by("level").agg(pl.all().sum()).sort(order)
    shown = {
        "levels": uplift.to_dicts(),
        "rows": largest_rows(pl.concat(largest).filter(moved > 1e-6), moved, finest),
    }
    output = Output(
        f"the plan differs for {changed:,} series",
        files={
            WHAT_IF.table.of("what_if"): merged(pieces) if len(pieces) > 1 else pieces[0],
            WHAT_IF.table.of("uplift"): with_cutoff(run, uplift),
        },
        summary={"inputs": inputs, "plan": plan.label, "changed": changed, "warnings": warnings, **shown},
    )
    own = Run(run.dataset, run.cutoff, layout.new_id(), store, "what_ifs", run.connections)
    own.save(WHAT_IF, output, started)
    return seal(own, WHAT_IF, base=run.id)


def plan_like(dataset: Dataset, path: str) -> DriverTable:
    """A source for the plan at `path`, read with the options of the dataset's plan if that is a file."""
    own = dataset.plan if dataset.plan and dataset.plan.path else DriverTable(path=path)
    return own.model_copy(update={"path": path})


def _read(run: Run, source: DriverTable, inputs: dict[str, str]) -> tuple[dict[str, Floats], list[str]]:
    """Returns the plan's values by driver, as all ingested series x horizon, and its warnings."""
    dataset, findings = run.dataset, Findings()
    if not dataset.drivers.ahead:
        raise UserError(
            f"The run of {run.cutoff} cannot respond to a plan. It takes `drivers.price` or `drivers.known`."
        )
    fetch, reading = checksumming_fetch(dataset, run.connections, inputs), run.read(INGEST.reading)
    plan = read_plan(
        dataset,
        source,
        fetch,
        reading,
        run.read(INGEST.series),
        run.read(INGEST.numbering),
        findings,
    )
    found = messages(findings.to_frame(), dataset.validation)
    if found["error"]:
        raise UserError("The plan failed validation:" + "".join(f"\n  {error}" for error in found["error"]))
    if not any(np.isfinite(values).any() for values in plan.values()):
        raise UserError(
            f"{source.label} has no value for this forecast's series in the {dataset.horizon} periods after "
            f"{run.cutoff}. Check its dates and keys."
        )
    return plan, found["warning"]


def _reforecast(run: Run, plan: Mapping[str, Floats], label: str) -> tuple[dict[str, Floats], int, list[str]]:
    """Each partition's new means, the number of series whose plan differs, and the doubts about it."""
    number, again, changed = load_split(run).partition_of(run.read(INGEST.series)), {}, 0
    counts, examples = dict.fromkeys(_DOUBTS, 0), {kind: list[str]() for kind in _DOUBTS}
    for part in series_partitions(run):
        replanned = replan_series(part, {name: one[number == int(part.name)] for name, one in plan.items()})
        again[part.name] = replanned_means(part, replanned)
        changed += int(replanned.changed.sum())
        for kind in _DOUBTS:
            named = key_columns(load_series(part).filter(getattr(replanned, kind)), run.dataset.keys)
            counts[kind] += int(getattr(replanned, kind).sum())
            examples[kind] += [", ".join(map(repr, row)) or "the total" for row in named.head(3).rows()]
    doubts = [
        f"{label}: series {what}: {counts[kind]:,} ({'; '.join(examples[kind][:3])}). {consequence}"
        for kind, (what, consequence) in _DOUBTS.items()
        if counts[kind]
    ]
    return again, changed, doubts


def _final_means(run: Run, again: dict[str, Floats] | None) -> Iterator[tuple[Partition, Floats]]:
    """Every node's mean, through the run's own assortment and overrides."""
    if again is None:
        yield from ((part, final_outlook(part).mean) for part in partitions(run))
        return
    shared, sums = shared_partition(run), list[Floats]()

    def model(part: Partition) -> Outlook:
        return with_assortment(part, reconciled_outlook(part).with_means(again[part.name]))

    found = has_overrides(run) and override(run, ((one.name, model(one)) for one in series_partitions(run)))
    for part in series_partitions(run):
        outlook = model(part)
        bottom = outlook.mean[outlook.hierarchy.bottom].copy()
        if found:
            series, rows = found.rows[part.name]
            bottom[series] = found.final[rows]
        if shared:
            sums = [sum(sums, summed_into(final_outlook(shared).hierarchy.nodes, outlook, bottom))]
        yield part, outlook.hierarchy.summing @ bottom
    if shared:
        yield shared, sums[0]
