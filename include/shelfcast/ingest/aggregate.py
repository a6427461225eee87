"""Extend the panel of bottom series to every node of the hierarchy."""

import numpy as np
import polars as pl

from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Feature, Flags, Floats, Panel, impute, ratio, trailing_mean


def with_aggregates(bottom: Panel, hierarchy: Hierarchy, open_: Flags) -> Panel:
    upper = hierarchy.summing[hierarchy.aggregates].astype(np.float32)

    def summed(values: Floats) -> Floats:
        return np.vstack([upper @ values, values])

    start = np.minimum.reduceat(bottom.start[upper.indices], upper.indptr[:-1])
    # Stock-outs are filled in before summing, or the aggregates would learn them as lost demand.
    demand = upper @ np.fmax(impute(bottom.demand, bottom.spans.recent), bottom.sales)
    demand[(np.arange(bottom.length) < start[:, None]) | ~open_] = np.nan

    # Members count by their volume a horizon earlier, which every origin has seen.
    weight = np.full((len(bottom.start), len(bottom.dates)), 1e-6, np.float32)
    if bottom.known or bottom.past:
        weight[:, bottom.horizon :] += np.nan_to_num(trailing_mean(bottom.demand, bottom.spans.year))

    def averaged(feature: Feature) -> Feature:
        values = feature.values
        counted = weight[:, : values.shape[1]] * np.isfinite(values)
        total = upper @ counted
        if feature.categorical:  # a label holds for the aggregate if it holds for most of it
            mean = np.zeros_like(total)
            for code in np.unique(values[values > 0]):
                periods = np.flatnonzero((values == code).any(0))
                share = upper @ (counted[:, periods] * (values[:, periods] == code))
                mean[:, periods] += code * (share > total[:, periods] / 2)
        else:
            mean = ratio(upper @ (counted * np.nan_to_num(values)), total).astype(np.float32)
        return Feature(np.vstack([mean, values]), feature.categorical)

    return Panel(
        frequency=bottom.frequency,
        dates=bottom.dates,
        start=np.concatenate([start, bottom.start]),
        sales=summed(bottom.sales),
        demand=np.vstack([demand, bottom.demand]),
        revenue=None if bottom.revenue is None else summed(bottom.revenue),
        known={name: averaged(feature) for name, feature in bottom.known.items()},
        past={name: averaged(feature) for name, feature in bottom.past.items()},
        static={name: hierarchy.inherit(feature) for name, feature in bottom.static.items()},
    )


def static_feature(column: pl.Series, is_key: bool) -> Feature:
    """Numbers if the column is all numbers, otherwise labels."""
    numbers = column.cast(pl.Float32, strict=False)
    if not is_key and numbers.null_count() == column.null_count():
        return Feature(np.where(np.isfinite(numbers.to_numpy()), numbers.to_numpy(), np.float32("nan")))
    return Feature(column.rank("dense").fill_null(0).to_numpy().astype(np.float32), categorical=True)
