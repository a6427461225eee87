"""Load what orders are made from: the calendar, the series' descriptions, the supply files and the demand."""

import numpy as np
import polars as pl

from shelfcast.artifacts.series import history_length, load_dates, load_hierarchy
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.catalog import WHERE
from shelfcast.core.config.orders import AMOUNTS, TERMS, WAREHOUSE
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.core.periods import Calendar, Instants
from shelfcast.data.prepare.planner.decision_inputs import filled_from, without_dates
from shelfcast.data.prepare.planner.supply import NAMELESS, UNREADABLE
from shelfcast.data.prepare.planner.terms import ASSIGNED
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.network import Lines, network
from shelfcast.decide.orders.stock import Count
from shelfcast.decide.outlook import Outlook
from shelfcast.engine.partition import Partition, once
from shelfcast.engine.run import Run
from shelfcast.forecast.uncertainty.predictive import Predictive

OF_WAREHOUSE = f"{WAREHOUSE}_"  # before the name of a file


@once
def period_edges(run: Run) -> Instants:
    """When each period of the history and the horizon begins, and when the last one ends."""
    dataset, dates, by_end = run.dataset, load_dates(run), run.summary("ingest")["labelled_by_end"]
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
    stores, warehouse = (_supply_file(run, f"{prefix}terms") for prefix in ("", OF_WAREHOUSE))
    return network(_with_attributes(run, series), live, stores, warehouse, run.dataset)


def _with_attributes(run: Run, series: pl.DataFrame) -> pl.DataFrame:
    """A launch has the attributes that the assortment gives it, and those of its store and its item."""
    dataset, known = run.dataset, without_dates(run.read("ingest", "series"), run.dataset)
    attributes, keys = (
        [one for one in known.columns if one not in dataset.keys],
        key_columns(series, dataset.keys),
    )
    if not attributes:
        return keys
    described = keys.join(known, dataset.keys, "left", maintain_order="left")
    for source in (run.read("ingest", "assortment"), known):
        for key in dataset.finest_keys[::-1]:
            # Only what follows from that key: a store's only brand is not the brand of its new item.
            own = [
                one
                for one in attributes
                if (rows := known.drop_nulls(one)).n_unique([key, one]) == rows[key].n_unique()
            ]
            described = filled_from(described, source, [key], own)
    return described


def _supply_file(run: Run, name: str) -> pl.DataFrame | None:
    if run.has("ingest", "stock.parquet"):
        return _from_single_file(run.read("ingest", "stock"), run.dataset.keys).get(name)
    return run.read("ingest", name) if run.has("ingest", f"{name}.parquet") else None


def _from_single_file(stock: pl.DataFrame, keys: list[str]) -> dict[str, pl.DataFrame]:
    """Runs of earlier releases hold the stock and the terms in one file, where a series' rows all agree."""
    amounts = [one for one in AMOUNTS if one in stock]
    rows = stock.filter(pl.any_horizontal(pl.col(amounts).is_not_null()))
    lots = rows.group_by(pl.lit(0).alias("_"), *keys).agg(pl.first(WHERE), pl.max(*amounts)).drop("_")
    unstated = dict.fromkeys(TERMS, pl.Float64) | dict.fromkeys(ASSIGNED.values(), pl.String)
    terms = pl.concat([pl.DataFrame(schema=unstated), stock.drop(WHERE, *amounts)], how="diagonal")
    return {
        "lots": lots.with_columns(pl.lit(False).alias(one) for one in (UNREADABLE, NAMELESS)),
        "terms": terms.with_columns(lead_time_days=0 * pl.col("lead_time")),
    }


def load_count(run: Run, prefix: str = "") -> Count:
    assert run.dataset.orders
    lots, incoming = (_supply_file(run, prefix + name) for name in ("lots", "incoming"))
    waits = run.dataset.orders.unmet == "waits" and not prefix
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
    if (ends := part.read("assortment", "ends")).height:
        shares[hierarchy.bottom.start + ends["series"].to_numpy()] = ends["on_sale"].to_numpy()
    shares = outlook.of_history(shares, outlook.hierarchy.bottom, 1)
    if "_on_sale" in (new := part.read("assortment", "launches")) and new.height:
        shares[positions(new, outlook.series, outlook.series.columns)] = new["_on_sale"].to_numpy()
    return shares
