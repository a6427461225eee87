"""An aggregate's history includes launches, but its forecast is the sum of the series known today."""

import numpy as np

from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats, Panel, ratio


def established_share(panel: Panel, hierarchy: Hierarchy) -> Floats:
    """Levels x horizon: the share of a level's sales that usually comes from series known at the origin.

    It is a median over recent periods, so that one new store is not taken for a habit.
    """
    horizon, count = panel.horizon, min(max(panel.spans.recent, 5), panel.length)
    first, start = panel.length - count, panel.start[hierarchy.bottom]
    sales, share = panel.sales[hierarchy.bottom, first:], np.ones((len(hierarchy.level_names), horizon))
    young = np.flatnonzero((start > max(first - horizon, 0)) & (start < panel.length))
    age = np.arange(first, panel.length) - start[young, None]
    series, period = np.nonzero((age >= 0) & (age < horizon) & (sales[young] > 0))
    age, series = age[series, period], young[series]
    units, total = sales[series, period], sales.sum(0)[:, None]
    for number, level in enumerate(hierarchy.level_names[:-1] if len(series) else ()):
        # A node that is itself unknown at the origin is not forecast.
        node_age = first + period - panel.start[hierarchy.ancestors(level)[series]]
        since, until = (
            np.bincount(period * (horizon + 1) + step, units * (node_age > age), count * (horizon + 1))
            for step in (age, np.minimum(node_age, horizon))
        )
        share[number] -= np.median(ratio((since - until).reshape(count, -1).cumsum(1)[:, :-1], total, 0), 0)
    return share
