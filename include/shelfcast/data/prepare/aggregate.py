"""The panel of the aggregates, from that of the bottom series."""

import numpy as np

from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature, Flags, Panel, ratio, row_blocks, trailing_mean, unconstrained
from shelfcast.core.threads import in_parallel


def aggregate_panel(bottom: Panel, hierarchy: Hierarchy, open_: Flags) -> Panel:
    upper = hierarchy.summing[hierarchy.aggregates].astype(np.float32)
    start = np.minimum.reduceat(bottom.start[upper.indices], upper.indptr[:-1])
    work = np.empty((len(bottom.start), len(bottom.dates)), np.float32)

    for rows in row_blocks(work):
        work[rows, : bottom.length] = unconstrained(bottom.take(rows))
    work[:, bottom.length :] = 0
    demand = (upper @ work)[:, : bottom.length].copy()
    demand[(np.arange(bottom.length) < start[:, None]) | ~open_] = np.nan

    # Members count by their volume a horizon earlier, which every origin has seen.
    seen = np.maximum(np.arange(len(bottom.dates)) - bottom.horizon, 0)
    for rows in row_blocks(work) if bottom.known or bottom.past else ():
        work[rows] = np.where(bottom.start[rows, None] <= seen, np.float32(1e-6), np.float32(1e-12))
        work[rows, bottom.horizon :] += np.nan_to_num(trailing_mean(bottom.demand[rows], bottom.spans.year))

    def averaged(feature: Feature) -> Feature:
        mean = np.zeros((len(start), feature.values.shape[1]), np.float32)
        for periods in row_blocks(feature.values.T):
            values = np.ascontiguousarray(feature.values[:, periods])
            weight = work[:, periods] * np.isfinite(values)
            total = upper @ weight
            if not feature.categorical:
                mean[:, periods] = ratio(upper @ (weight * np.where(weight > 0, values, 0)), total)
                continue
            # A label holds where it holds for most members.
            for code in np.unique(values[values > 0]):
                some = np.flatnonzero((values == code).any(0))
                share = upper @ (weight[:, some] * (values[:, some] == code))
                mean[:, periods.start + some] += code * (share > total[:, some] / 2)
        return Feature(mean, feature.categorical)

    def inherited(feature: Feature) -> Feature:
        return Feature(hierarchy.inherit(feature).values[hierarchy.aggregates], feature.categorical)

    known, past = (
        dict(zip(one, in_parallel(averaged, one.values()), strict=True))
        for one in (bottom.known, bottom.past)
    )
    return Panel(
        frequency=bottom.frequency,
        dates=bottom.dates,
        start=start,
        sales=upper @ bottom.sales,
        demand=demand,
        revenue=None if bottom.revenue is None else upper @ bottom.revenue,
        known=known,
        past=past,
        static={name: inherited(feature) for name, feature in bottom.static.items()},
        fiscal=bottom.fiscal,
    )
