"""Today's sales for the nodes of an earlier forecast, which may have been partitioned in another way."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy, key_columns, matching
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.aggregate import Members
from shelfcast.forecast.evaluate.actuals import later_panel
from shelfcast.forecast.evaluate.windows import Window, shared_window, window_terms
from shelfcast.forecast.segment.classify import Codes
from shelfcast.runtime.partition import partition, partition_name
from shelfcast.runtime.run import Run
from shelfcast.runtime.series import (
    history_length,
    load_dates,
    load_hierarchy,
    load_panel,
    load_split,
    trading_periods,
)
from shelfcast.runtime.shared import added_up, sums_by_node


def origin_of(run: Run, cutoff: str) -> int | None:
    """The number of `run`'s periods up to an earlier `cutoff`. None unless `run` has sales after it."""
    found = np.flatnonzero(load_dates(run)[: history_length(run) - 1] == np.datetime64(cutoff))
    return int(found[0]) + 1 if len(found) else None


def sales_since(run: Run, hierarchy: Hierarchy, horizon: int) -> Panel:
    """Today's whole panel of sales for the nodes of one partition of an earlier forecast.

    `horizon` is the earlier forecast's.
    """
    earlier, finest, found = hierarchy.nodes[hierarchy.bottom], run.dataset.finest_keys, []
    for number in load_split(run).holding(earlier):
        part = partition(run, partition_name(number), "ingest")
        rows, today = load_hierarchy(part).bottom, load_hierarchy(part)
        series, bottom = key_columns(today.nodes[rows], run.dataset.keys), load_panel(part).take(rows)
        bottom = replace(bottom, known={}, past={}, static={}, trading=trading_periods(run, "ingest"))
        if run.partitioned:  # keep only the earlier series, and the first row so that some row is left
            named = series.with_row_index("_row").join(earlier, finest, "semi")["_row"].to_numpy()
            series, bottom = series[own := np.union1d(named, [0])], bottom.take(own)
        found.append((series, bottom))
    series, bottom = (
        found[0] if len(found) == 1 else (pl.concat(s for s, _ in found), Panel.joined([b for _, b in found]))
    )
    panel = later_panel(hierarchy, finest, series, bottom)
    return replace(
        panel, dates=np.resize(panel.dates, panel.length + horizon)
    )  # only the number of future dates matters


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
    like = load_panel(partition(run, partition_name(0), "ingest")).take(slice(0))
    trading = trading_periods(run, "ingest")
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
