"""Forecast again under another plan, by a run's fitted responses. Nothing is trained or published."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, node_rows
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import WHAT_IF
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.overriding import Overridden, has_overrides, override
from shelfcast.artifacts.partitions import series_partitions, shared_partition
from shelfcast.artifacts.series import load_series
from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset, DriverTable
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching
from shelfcast.data.prepare.drivers.what_if_plan import read_plan
from shelfcast.data.read.findings import Findings
from shelfcast.data.validate.reading import messages
from shelfcast.decide.money import LEFT_OUT, with_unknowns
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.ranges import half_widths
from shelfcast.decide.what_if import payoff, uplift_by_level
from shelfcast.engine.files import as_parquet
from shelfcast.engine.manifest import seal
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run, progress
from shelfcast.report.cards import largest_of, largest_rows
from shelfcast.report.payoff import payoff_verdict
from shelfcast.results.money import beside_keys
from shelfcast.results.pieces import merged
from shelfcast.results.tables import with_cutoff
from shelfcast.stages.ingest.fetching import checksumming_fetch
from shelfcast.stages.what_if.replanning import Tried, change_of, errors_of, try_plan
from shelfcast.store import Store, layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.publishing import Publication, published

_DOUBTS = {
    "untried": ("with a price outside the range they have sold at", "Their response is a guess."),
    "unusable": ("with no history of a driver that it sets", "That part of the plan has no effect."),
}


@dataclass
class _Tally:
    """What is kept of each partition, once its rows are written."""

    changed: int = 0
    doubted: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: {kind: [] for kind in _DOUBTS})
    totals: list[pl.DataFrame] = field(default_factory=list)
    errors: list[pl.DataFrame] = field(default_factory=list)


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
    pieces, uplifts, largest, tally = list[bytes](), [], [], _Tally()
    finest, moved = run.dataset.finest_keys, pl.col("uplift").abs()
    for part, sums in _node_sums(run, values, tally):
        before, table = final_outlook(part), _rows(part, sums)
        pieces.insert(0 if part.is_shared else len(pieces), as_parquet(with_cutoff(run, table)))
        uplifts.append(uplift_by_level(table, before.series.columns))
        series = table.drop_nulls(finest).group_by(finest, maintain_order=True)
        largest.append(largest_of(series.agg(pl.sum("published_mean", "mean", "uplift")), moved))
    for warning in (warnings := warnings + _doubts(tally, plan.label)):
        progress.warning("warning: %s", warning)
    changed, net = tally.changed, payoff(tally.totals, half_widths(tally.errors))
    order = pl.col("level").cast(pl.Enum(list(run.dataset.forecast_levels)))
    uplift = pl.concat(uplifts).group_by("level").agg(pl.all().sum()).sort(order)
    shown = {
        "levels": uplift.to_dicts(),
        "payoff": net.to_dicts(),
        "verdict": payoff_verdict(net.to_dicts()),
        "rows": largest_rows(pl.concat(largest).filter(moved > 1e-6), moved, finest),
    }
    output = Output(
        f"the plan differs for {changed:,} series",
        files={
            WHAT_IF.table.of("what_if"): merged(pieces) if len(pieces) > 1 else pieces[0],
            WHAT_IF.table.of("uplift"): with_cutoff(run, uplift),
            WHAT_IF.table.of("payoff"): with_cutoff(run, net),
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


def _node_sums(
    run: Run, plan: Mapping[str, Floats], tally: _Tally
) -> Iterator[tuple[Partition, dict[str, Floats]]]:
    """Each partition with its nodes' `Change.columns`, through the run's own assortment and overrides."""
    overridden, shared, sums = _overridden(run, plan), shared_partition(run), dict[str, Floats]()
    for part in series_partitions(run):
        tried, outlook = try_plan(part, plan), final_outlook(part)
        change = change_of(tried, overridden)
        _note(tally, tried)
        tally.totals.append(change.totals)
        tally.errors.append(errors_of(tried, change))
        columns = change.columns
        if shared:
            links = matching(final_outlook(shared).hierarchy.nodes, outlook.series, outlook.series.columns)
            sums = {name: links @ one + sums.get(name, 0) for name, one in columns.items()}
        yield part, {name: outlook.hierarchy.summing @ one for name, one in columns.items()}
    if shared:
        yield shared, sums


def _overridden(run: Run, plan: Mapping[str, Floats]) -> Overridden | None:
    """An override may cover series of many partitions, so it takes a pass of its own."""
    changed = []

    def outlooks() -> Iterator[tuple[str, Outlook]]:
        for tried in (try_plan(part, plan) for part in series_partitions(run)):
            changed.append(tried.replanned.changed.any())
            yield tried.part.name, tried.outlook

    found = override(run, outlooks()) if has_overrides(run) else None
    return found if any(changed) else None


def _rows(part: Partition, sums: Mapping[str, Floats]) -> pl.DataFrame:
    before, keys = final_outlook(part), part.run.dataset.keys
    mean = np.maximum(before.mean + sums["uplift"], 0)
    columns = {"published_mean": before.mean, "mean": mean, "uplift": mean - before.mean}
    old = with_unknowns(
        {name.removeprefix("published_"): one for name, one in sums.items() if "published_" in name}
    )
    new, money = with_unknowns(sums), dict[str, Floats]()
    for name in (one for one in LEFT_OUT if one in sums):
        money |= {f"published_{name}": old[name], name: new[name], LEFT_OUT[name]: new[LEFT_OUT[name]]}
    columns |= {beside_keys("what_if", name, keys): one for name, one in money.items()}
    live = np.flatnonzero(before.live | mean.any(1))
    return node_rows(part, before, live, **{name: one[live] for name, one in columns.items()})


def _note(tally: _Tally, tried: Tried) -> None:
    tally.changed += int(tried.replanned.changed.sum())
    for kind, found in tally.doubted.items():
        series = load_series(tried.part).select(tried.part.run.dataset.keys)
        found.append(
            pl.DataFrame([pl.Series("_doubted", getattr(tried.replanned, kind)), *series]).filter("_doubted")
        )


def _doubts(tally: _Tally, label: str) -> list[str]:
    found = []
    for kind, (what, consequence) in _DOUBTS.items():
        if (series := pl.concat(tally.doubted[kind])).height:
            names = (", ".join(map(repr, row[1:])) or "the total" for row in series.head(3).rows())
            found.append(f"{label}: series {what}: {series.height:,} ({'; '.join(names)}). {consequence}")
    return found
