"""Score an earlier forecast against the sales that have arrived since."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio, row_blocks
from shelfcast.core.hierarchy import Hierarchy, matching, positions
from shelfcast.core.panel import Panel, unconstrained


def later_panel(hierarchy: Hierarchy, finest: list[str], series: pl.DataFrame, bottom: Panel) -> Panel:
    """The nodes of an earlier `hierarchy`, with the sales that `bottom` holds for today's `series`.

    Series are found by their `finest` keys where those are enough, since an item may have moved.
    """
    earlier = hierarchy.nodes[hierarchy.bottom]
    keys = [key for key in earlier.columns if key in series.columns]
    if finest and not any(one.select(finest).is_duplicated().any() for one in (earlier, series)):
        keys = finest
    row = positions(earlier, series, keys)
    found = (row >= 0)[:, None]
    bottom = replace(bottom, known={}, past={}, static={}).take(np.maximum(row, 0))
    summing = hierarchy.summing.astype(np.float32)
    demand = summing @ (
        np.vstack([unconstrained(bottom.take(rows)) for rows in row_blocks(bottom.demand)]) * found
    )
    demand[:, ~bottom.open_periods()] = np.nan
    demand[hierarchy.bottom] = np.where(found, bottom.demand, np.nan)
    return replace(
        bottom,
        start=np.zeros(len(demand), np.int64),
        sales=summing @ (bottom.sales * found),
        demand=demand,
        revenue=None if bottom.revenue is None else summing @ (bottom.revenue * found),
    )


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
