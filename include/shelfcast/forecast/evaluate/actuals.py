"""Score an earlier forecast against the sales that have arrived since."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio, row_blocks
from shelfcast.core.hierarchy import Hierarchy, group_codes, grouping_matrix, matching, positions
from shelfcast.core.panel import Panel, unconstrained

_FEW = 5  # units that may well fail to sell by chance


def same_keys(then: Mapping[str, pl.Series], now: Mapping[str, pl.Series]) -> dict[str, str]:
    """Today's name for each earlier key that still exists. Both give each key's distinct values.

    A key is known by its values, so it may have another name, and is gone if they have all changed.
    """
    names: dict[str, str] = {}
    for key, values in then.items():
        free = [key] if key in now else [one for one in now if one not in (*then, *names.values())]
        shares = {one: values.is_in(now[one].implode()).sum() / max(len(values), 1) for one in free}
        if free and max(shares.values()) > (0 if key in now else 0.5):
            names[key] = max(free, key=shares.__getitem__)
    return names


def merged_series(series: pl.DataFrame, bottom: Panel) -> tuple[pl.DataFrame, Panel]:
    """Sum the `series` that have the same keys, as they do where the hierarchy has become finer."""
    codes = group_codes(series, series.columns)
    if len(first := np.unique(codes, return_index=True)[1]) == len(codes):
        return series, bottom
    summing = grouping_matrix(codes).astype(np.float32)
    return series[first] if series.width else pl.DataFrame(height=1), replace(
        bottom.take(first),
        sales=summing @ bottom.sales,
        demand=np.where(summing @ np.isfinite(bottom.demand), summing @ _unconstrained(bottom), np.nan),
        revenue=None if bottom.revenue is None else summing @ bottom.revenue,
    )


def later_series(
    earlier: pl.DataFrame, finest: list[str], series: pl.DataFrame, bottom: Panel
) -> tuple[Panel, Flags]:
    """The sales that `bottom` holds for today's `series`, by `earlier` series; and which of those it has.

    Series are found by their `finest` keys where those are enough, since an item may have moved.
    """
    keys = series.columns
    if finest and not any(one.select(finest).is_duplicated().any() for one in (earlier, series)):
        keys = finest
    row = positions(earlier, series, keys)
    found = (row >= 0) & (np.bincount(row + 1)[row + 1] == 1)  # two that are now one cannot be told apart
    own, known = bottom.take(np.maximum(row, 0)), found[:, None]
    revenue = None if own.revenue is None else own.revenue * known
    return replace(
        own, sales=own.sales * known, demand=np.where(known, own.demand, np.nan), revenue=revenue
    ), found


def handovers(
    codes: Indices, bottom: Panel, mean: Floats, origin: int, first: Indices, sold: Floats
) -> tuple[Indices, Flags]:
    """Find the items (or stores) that seem to go on under a new code: they fell silent as new ones began, and
    those sell at least half of what is missing.

    `codes` number the series' items, and `mean` is their forecast from the `origin`. The new items have the
    period of their `first` sale, and the units `sold` in that forecast's periods. Returns the period of each
    series' handover, or else the history's length; and which new items took over.
    """
    summing, length, steps = grouping_matrix(codes), bottom.length, np.arange(mean.shape[1])
    selling = summing @ (bottom.sales > 0) > 0
    silent = length - selling[:, ::-1].argmax(1)  # the length for one that never sold, too
    observed = np.isfinite(bottom.demand[:, origin : origin + len(steps)])
    due = summing @ (mean[:, : observed.shape[1]] * observed)
    missed = (due * (origin + steps[: observed.shape[1]] >= silent[:, None])).sum(1)
    since, heirs = np.full(len(silent), length), np.zeros(len(first), bool)
    for period in np.unique(silent[missed > _FEW]):
        stopped = (silent == period) & (missed > _FEW)
        began = (first >= period - 1) & (first <= period + max(bottom.spans.recent // 4, 1))
        if sold[began].sum() > missed[stopped].sum() / 2:
            since[stopped], heirs = period, heirs | began
    return since[codes], heirs


def unknown_since(bottom: Panel, since: Indices, mean: Floats, origin: int) -> Panel:
    """Make each series unobserved from its period `since` on, so that it is left out of its aggregates.

    Up to the `origin`, its forecast `mean` stands in, since the history tells what share is left out.
    """
    periods, usual = np.arange(bottom.length), mean.mean(1, keepdims=True).astype(np.float32)
    stand_in = (periods < origin) & bottom.open_periods()
    demand = np.where(periods >= since[:, None], np.where(stand_in, usual, np.nan), bottom.demand)
    return replace(bottom, demand=demand)


def later_panel(hierarchy: Hierarchy, bottom: Panel, horizon: int) -> Panel:
    """All nodes of an earlier forecast's `hierarchy`, from its `later_series`."""
    summing = hierarchy.summing.astype(np.float32)
    demand = summing @ _unconstrained(bottom)
    demand[:, ~bottom.open_periods()] = np.nan
    demand[hierarchy.bottom] = bottom.demand
    return replace(
        bottom,
        dates=np.resize(bottom.dates, bottom.length + horizon),  # only the number of future dates matters
        start=np.zeros(len(demand), np.int64),
        sales=summing @ bottom.sales,
        demand=demand,
        revenue=None if bottom.revenue is None else summing @ bottom.revenue,
    )


def _unconstrained(bottom: Panel) -> Floats:
    return np.vstack([unconstrained(bottom.take(rows)) for rows in row_blocks(bottom.demand)])


def override_terms(
    overrides: pl.DataFrame, series: pl.DataFrame, keys: list[str], actual: Floats, mean: Floats
) -> Floats:
    """For each row of `overrides`, four sums over its members among the `series`: the units that sold, the
    members that were observed, their forecast, and the forecast of all."""
    members, at = (
        matching(overrides, series, keys),
        (np.arange(overrides.height), overrides["step"].to_numpy() - 1),
    )
    terms = np.nan_to_num(actual), np.isfinite(actual), mean * np.isfinite(actual), mean
    return np.column_stack([(members @ one)[at] for one in terms])


def score_overrides(overrides: pl.DataFrame, terms: Floats, keys: list[str]) -> pl.DataFrame:
    """Each override's absolute error beside the model's, over the steps whose sales are in.

    Members that were closed or out of stock are left out, with their share of both forecasts.
    """
    units, observed, of_observed, of_all = terms.T
    share = pl.Series(ratio(of_observed, of_all, 1))
    rows = overrides.with_columns(pl.col("model_mean", "mean") * share, _sold=units).filter(observed > 0)
    sold = pl.col("_sold")
    return rows.group_by(
        *keys, "override_author", "override_reason", "override_source", maintain_order=True
    ).agg(
        periods=pl.len().cast(pl.Int32),
        override_actual=sold.sum(),
        override_model_error=(pl.col("model_mean") - sold).abs().sum(),
        override_error=(pl.col("mean") - sold).abs().sum(),
    )
