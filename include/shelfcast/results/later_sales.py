"""Today's sales for the nodes of an earlier forecast, which may have been partitioned in another way."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGESTION
from shelfcast.artifacts.partitions import partition
from shelfcast.artifacts.series import (
    history_length,
    load_dates,
    load_hierarchy,
    load_panel,
    load_split,
    trading_periods,
)
from shelfcast.artifacts.shared import added_up, sums_by_node
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import Hierarchy, key_columns, matching
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.aggregate import Members
from shelfcast.engine.partition import partition_name
from shelfcast.engine.run import Run
from shelfcast.forecast.evaluate.actuals import later_panel, later_series, merged_series
from shelfcast.forecast.evaluate.windows import Window, shared_window, window_terms
from shelfcast.forecast.segment.classify import Codes


def origin_of(run: Run, cutoff: str) -> int | None:
    """The number of `run`'s periods up to an earlier `cutoff`. None unless `run` has sales after it."""
    found = np.flatnonzero(load_dates(run)[: history_length(run) - 1] == np.datetime64(cutoff))
    return int(found[0]) + 1 if len(found) else None


def sales_since(run: Run, hierarchy: Hierarchy, horizon: int) -> Panel:
    """Today's whole panel of sales for the nodes of one partition of a forecast with today's keys."""
    earlier, names = hierarchy.nodes[hierarchy.bottom], {key: key for key in run.dataset.keys}
    return later_panel(hierarchy, series_since(run, earlier, run.dataset.finest_keys, names)[0], horizon)


def series_since(
    run: Run, earlier: pl.DataFrame, finest: list[str], names: Mapping[str, str]
) -> tuple[Panel, Flags]:
    """The `later_series` of one partition of an earlier forecast. `names` are today's for its keys."""
    split, found = load_split(run), []
    same = list(names) == list(names.values()) == run.dataset.keys
    for number in split.holding(earlier) if same else range(split.count):
        part = partition(run, partition_name(number), INGESTION)
        rows, today = load_hierarchy(part).bottom, load_hierarchy(part)
        series = key_columns(today.nodes[rows], list(names.values()))
        series = series.rename({new: old for old, new in names.items()}) if names else series
        bottom = load_panel(part).take(rows)
        bottom = replace(bottom, known={}, past={}, static={}, trading=trading_periods(run, INGESTION))
        if run.partitioned and finest:  # keep only the earlier series, and the first row so that some is left
            named = series.with_row_index("_row").join(earlier, finest, "semi")["_row"].to_numpy()
            series, bottom = series[own := np.union1d(named, [0])], bottom.take(own)
        found.append((series, bottom) if same else merged_series(series, bottom))
    series, bottom = found[0]
    if len(found) > 1:
        series = pl.concat(one for one, _ in found) if names else pl.DataFrame(height=len(found))
        series, bottom = merged_series(series, Panel.joined([one for _, one in found]))
    return later_series(earlier, finest, series, bottom)


def sums_for_shared(
    nodes: pl.DataFrame, hierarchy: Hierarchy, panel: Panel, segment: Codes, origin: int
) -> pl.DataFrame:
    """What the series of `sales_since` add to the earlier forecast's shared `nodes`."""
    bottom, series = panel.take(hierarchy.bottom), hierarchy.nodes[hierarchy.bottom].drop("level")
    terms = window_terms(bottom, segment[hierarchy.bottom], origin)
    terms |= {"demand": Members.of(bottom).panel.demand, "sales": bottom.sales}
    terms |= {} if bottom.revenue is None else {"revenue": bottom.revenue}
    return sums_by_node(matching(nodes, series, series.columns), terms)


def shared_sales(
    run: Run, sums: Iterable[pl.DataFrame], segment: Codes, origin: int, horizon: int
) -> tuple[Panel, Window]:
    """Add up all partitions' `sums_for_shared` into the shared nodes' panel and window.

    The window's weights are amounts of money or units, and not yet shares of a level.
    """
    totals: dict[str, Floats] = added_up(sums, len(segment))
    like = load_panel(partition(run, partition_name(0), INGESTION)).take(slice(0))
    trading = trading_periods(run, INGESTION)
    panel = replace(
        like,
        dates=np.resize(like.dates, like.length + horizon),
        start=np.zeros(len(segment), np.int64),
        sales=totals["sales"],
        demand=np.where(trading, totals["demand"], np.nan),
        revenue=totals.get("revenue"),
        known={},
        past={},
        static={},
        trading=trading,
    )
    return panel, shared_window(panel, segment, origin, totals)
