"""Load what orders are made from: the calendar, the series' descriptions, the supply files and the demand."""

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT
from shelfcast.artifacts.series import history_length, load_dates, load_hierarchy
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.core.periods import Calendar, Instants
from shelfcast.data.prepare.planner.decision_inputs import filled_from, without_dates
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.network import Lines, network
from shelfcast.decide.orders.stock import Count
from shelfcast.decide.outlook import Outlook
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once
from shelfcast.forecast.uncertainty.predictive import Predictive


@once
def period_edges(run: Run) -> Instants:
    """When each period of the history and the horizon begins, and when the last one ends."""
    dataset, dates, by_end = run.dataset, load_dates(run), run.summary(INGEST)["labelled_by_end"]
    month_end = (
        (dates + np.timedelta64(1, "D")).astype("datetime64[M]") > dates.astype("datetime64[M]")
    ).all()
    first = dates[np.argmax(dates - dates.astype("datetime64[M]"))]  # a short month may have cut its label
    calendar = Calendar(dataset.frequency, first, bool(month_end), dataset.fiscal_periods)
    return calendar.starts(calendar.index(dates[:1]) + np.arange(len(dates) + 1), by_end)


def load_clock(run: Run) -> Clock:
    return Clock.of(run.dataset.frequency, period_edges(run)[history_length(run) :])


def load_network(run: Run, series: pl.DataFrame, live: Flags) -> tuple[Lines, Lines | None]:
    """The lines of the `series`, and those of their warehouses."""
    stores, warehouse = _supply_file(run, INGEST.terms), _supply_file(run, INGEST.warehouse_terms)
    return network(with_attributes(run, series), live, stores, warehouse, run.dataset)


def with_attributes(run: Run, series: pl.DataFrame) -> pl.DataFrame:
    """A launch has the attributes that the assortment gives it, and those of its store and its item."""
    dataset, known = run.dataset, without_dates(run.read(INGEST.series), run.dataset)
    attributes, keys = (
        [one for one in known.columns if one not in dataset.keys],
        key_columns(series, dataset.keys),
    )
    if not attributes:
        return keys
    described = keys.join(known, dataset.keys, "left", maintain_order="left")
    for source in (run.read(INGEST.assortment), known):
        for key in dataset.finest_keys[::-1]:
            # Only what follows from that key: a store's only brand is not the brand of its new item.
            own = [
                one
                for one in attributes
                if (rows := known.drop_nulls(one)).n_unique([key, one]) == rows[key].n_unique()
            ]
            described = filled_from(described, source, [key], own)
    return described


def _supply_file(run: Run, file: File[pl.DataFrame]) -> pl.DataFrame | None:
    return run.read(file) if run.has(file) else None


def load_count(run: Run, of_warehouse: bool = False) -> Count:
    assert run.dataset.orders
    files = (
        (INGEST.warehouse_lots, INGEST.warehouse_incoming) if of_warehouse else (INGEST.lots, INGEST.incoming)
    )
    lots, incoming = (_supply_file(run, file) for file in files)
    waits = run.dataset.orders.unmet == "waits" and not of_warehouse
    return Count(lots, incoming, waits, omits_empty=run.dataset.orders.uncounted == "empty")


def live_forecast(part: Partition, outlook: Outlook) -> tuple[pl.DataFrame, Predictive, Floats]:
    """The live series, their distributions, and the share of each period in which each is on sale."""
    bottom = outlook.hierarchy.bottom
    live = np.flatnonzero(outlook.live[bottom])
    return outlook.series[live], outlook.predictive.take(bottom.start + live), on_sale(part, outlook)[live]


def on_sale(part: Partition, outlook: Outlook) -> Floats:
    hierarchy = load_hierarchy(part)
    shares: Floats = np.ones((hierarchy.nodes.height, part.run.dataset.horizon))
    if "assortment" not in part.run.dataset.decisions:
        return shares[hierarchy.bottom]
    if (ends := part.read(PART_ASSORTMENT.ends)).height:
        shares[hierarchy.bottom.start + ends["series"].to_numpy()] = ends["on_sale"].to_numpy()
    shares = outlook.of_history(shares, outlook.hierarchy.bottom, 1)
    if (new := part.read(PART_ASSORTMENT.launches)).height:
        shares[positions(new, outlook.series, outlook.series.columns)] = new["_on_sale"].to_numpy()
    return shares
