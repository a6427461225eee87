"""Work out what to order of each series.

`gather` gives every series its terms and its stock, and each partition then plans its own orders. `settle`
applies the limits that span partitions. The orders that it changes are then projected again.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.folders.decisions import GATHERED, ORDERS, PART_PLANNED, PART_PROJECTED, SETTLED
from shelfcast.artifacts.from_page import load_placed
from shelfcast.artifacts.ordering import live_forecast, load_clock, load_count, load_network, on_sale
from shelfcast.artifacts.partitions import partition, series_partitions
from shelfcast.artifacts.series import load_sales, load_sold
from shelfcast.core.arrays import Indices
from shelfcast.core.config.orders import WAREHOUSE
from shelfcast.core.hierarchy import key_columns
from shelfcast.decide.orders import settle as settling
from shelfcast.decide.orders.alerts import gone_quiet, other_alerts
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.network import Lines
from shelfcast.decide.orders.placed import COMING, ORDER, open_orders, still_coming, with_coming
from shelfcast.decide.orders.plan import Pooled, plan_orders, with_settled
from shelfcast.decide.orders.shelves import Situation
from shelfcast.decide.orders.stock import LINE, deliveries_to, with_stock
from shelfcast.decide.orders.tables import PROJECTED_FIGURES, as_places
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import Mapped, per_partition, whole_run
from shelfcast.engine.run import Files, Output, Run, progress
from shelfcast.report.alerts import ALERTS, unknown_stock
from shelfcast.results.order_tables import orders


@whole_run(GATHERED)
def gather(run: Run) -> Output:
    """For all partitions at once, since the row of terms that covers the fewest series wins."""
    series = pl.concat(map(_series, series_partitions(run)))
    stores, warehouse = load_network(run, series, series["_live"].to_numpy())
    lines, deliveries, alerts, opened, shown = _stocked(run, stores, series.select("^_.*$"))
    files, alerts = Files(), alerts.with_columns(is_warehouse=False)
    for part in series_partitions(run):
        own = np.flatnonzero(series["_live"] & (series["_partition"] == part.name))
        files[GATHERED.lines.of(part.name)] = lines[own]
        files[GATHERED.deliveries.of(part.name)] = deliveries_to(deliveries, own, lines.height)
    if warehouse:
        about = pl.DataFrame(height=warehouse.keys.height).with_columns(
            _live=True, _new=False, _quiet=False, _usual=0.0
        )
        lines, deliveries, more, *others = _stocked(run, warehouse, about, of_warehouse=True)
        opened, shown = (
            pl.concat(pair, how="diagonal") for pair in zip((opened, shown), others, strict=True)
        )
        more = as_places(more, run.dataset).with_columns(is_warehouse=True)
        alerts = pl.concat([alerts, more[alerts.columns]])
        named = {GATHERED.keys: warehouse.keys, GATHERED.lines: lines, GATHERED.deliveries: deliveries}
        files |= {file.of(WAREHOUSE): one for file, one in named.items()}
    files |= {GATHERED.alerts: alerts, GATHERED.open_orders: opened}
    ids = [] if (placed := load_placed(run)) is None else placed[ORDER].unique(maintain_order=True).to_list()
    summary = {"warehouse": bool(warehouse), "placed": ids}
    return Output(files=files | ({GATHERED.shown: shown} if ids else {}), summary=summary)


def _stocked(
    run: Run, lines: Lines, about: pl.DataFrame, of_warehouse: bool = False
) -> tuple[pl.DataFrame, ...]:
    """The lines with their stock, their deliveries, their alerts, their open orders, and the page's placed
    lines that the files have shown. `about` is as `_series` gives it."""
    settings, count, clock = run.dataset.orders, load_count(run, of_warehouse), load_clock(run)
    assert settings
    stocked, deliveries, alerts = with_stock(
        lines.keys, lines.terms, about["_live"].to_numpy(), about["_new"].to_numpy(), count, clock
    )
    places = as_places(lines.keys, run.dataset) if of_warehouse else lines.keys
    coming, shown = pl.DataFrame(schema=COMING), pl.DataFrame()
    if (placed := load_placed(run)) is not None:
        own = placed.filter(is_warehouse=of_warehouse)
        keys = key_columns(places, [key for key in run.dataset.keys if key in places])
        coming, shown = still_coming(keys, stocked, own, clock)
    opened = open_orders(places, stocked, deliveries, coming, clock).with_columns(is_warehouse=of_warehouse)
    stocked, deliveries = with_coming(stocked, deliveries, coming)
    alerts = pl.concat([alerts, other_alerts(lines.keys, stocked.hstack(about), settings)])
    return stocked, deliveries, alerts, opened, shown


def _series(part: Partition) -> pl.DataFrame:
    outlook, panel = final_outlook(part), load_sales(part)
    bottom = outlook.hierarchy.bottom
    source = outlook.source[bottom]
    quiet, usual = gone_quiet(load_sold(part)[source], panel.spans.recent)
    return outlook.series.with_columns(
        _live=outlook.live[bottom],
        _new=source < 0,
        _quiet=quiet & (source >= 0) & (on_sale(part, outlook)[:, -1] > 0),
        _usual=usual,
        _partition=pl.lit(part.name),
    )


@per_partition(PART_PLANNED, series_partitions)
def work_out(part: Partition) -> Output:
    if (situation := _situation(part)).lines.is_empty():
        return Output()
    lines, pooled = plan_orders(situation)
    files = {PART_PLANNED.lines: lines.drop("^_.*$")} | (
        {PART_PLANNED.pooled: pl.DataFrame(vars(pooled))} if pooled else {}
    )
    if lines["limited"].any():
        files[PART_PLANNED.limited] = lines.with_row_index(LINE).filter("limited").drop(PROJECTED_FIGURES)
    return Output(files=files)


def _situation(part: Partition, only: Indices | None = None) -> Situation:
    run, (_, predictive, shares) = part.run, live_forecast(part, final_outlook(part))
    (lines, deliveries), seed = _gathered(run, part.name), run.dataset.seed
    if only is not None:
        lines, deliveries = lines[only], deliveries_to(deliveries, only, lines.height)
    demand = Demand.forecast(predictive, shares, (run.dataset.uncertainty.paths, seed, int(part.name)), only)
    return Situation(lines, deliveries, demand, load_clock(run), seed)


@whole_run(SETTLED)
def settle(run: Run) -> Output:
    assert run.dataset.orders
    limited = [
        rows.with_columns(_partition=pl.lit(name)) for name, rows in _planned(run, PART_PLANNED.limited)
    ]
    if not limited:
        return Output(files={SETTLED.effects: pl.DataFrame(schema=settling.EFFECTS)}, summary={"changed": []})
    stores, warehouse = pl.concat(limited, how="diagonal"), None
    if run.summary(GATHERED)["warehouse"]:
        pooled = (
            Pooled(*(column.to_numpy() for column in rows)) for _, rows in _planned(run, PART_PLANNED.pooled)
        )
        lines, deliveries = _gathered(run, WAREHOUSE)
        warehouse = settling.warehouse_situation(
            lines, deliveries, stores, pooled, load_clock(run), run.dataset.seed
        )
    settled = settling.settle(stores.drop(LINE), warehouse, run.dataset.orders)
    changed = settled.stores.hstack(stores.select(LINE, "_partition")).drop_nulls("limited_by")
    files = {SETTLED.effects: settled.effects, SETTLED.changed: changed}
    if settled.warehouse is not None:
        files[SETTLED.lines] = settled.warehouse
    return Output(files=files, summary={"changed": changed["_partition"].unique().sort().to_list()})


def _gathered(run: Run, name: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    return run.read(GATHERED.lines.of(name)), run.read(GATHERED.deliveries.of(name))


def _planned(run: Run, file: File[pl.DataFrame]) -> Iterator[tuple[str, pl.DataFrame]]:
    """The file of each partition that has it, with the partition's name."""
    for part in series_partitions(run):
        if part.has(file):
            yield part.name, part.read(file)


def _project(run: Run, names: Sequence[str]) -> None:
    def work(part: Partition) -> Output:
        changed = run.read(SETTLED.changed).filter(_partition=part.name).drop("_partition")
        situation = _situation(part, changed[LINE].to_numpy())
        return Output(
            files={PART_PROJECTED.lines: with_settled(part.read(PART_PLANNED.lines), changed, situation)}
        )

    for part in (partition(run, name) for name in names):
        part.perform(PART_PROJECTED, partial(work, part))


project = Mapped(lambda run: dict.fromkeys(run.summary(SETTLED)["changed"], False), _project)


@whole_run(ORDERS)
def total(run: Run) -> Output:
    units, bought = pl.col("order_quantity"), pl.col("from_warehouse").is_null()
    sums = {
        "units": units.filter(bought).sum(),
        "series": (units > 0).filter(bought).sum(),
        "value": pl.col("value").filter(bought).sum(),
        "from_warehouse": units.filter(~bought).sum(),
    }
    found = pl.concat(orders(part).select(**sums) for part in series_partitions(run)).sum().row(0, named=True)
    listed = run.read(GATHERED.alerts)
    alerts, set_aside = dict(listed.group_by("alert").len().rows()), unknown_stock(listed, run.dataset)
    alerts = {name: alerts[name] for name in ALERTS if name in alerts}
    for name, count in alerts.items():
        progress.warning("warning: %s: %s. %s", ALERTS[name][0], f"{count:,}", ALERTS[name][1])
    return Output(
        f"{found['units']:,.0f} units of {found['series']:,} series",
        summary={**found, "alerts": alerts, "set_aside": set_aside},
    )
