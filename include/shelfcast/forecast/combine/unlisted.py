"""An aggregate's history includes launches, but its forecast is the sum of the series known today."""

import numpy as np

from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Floats, Panel, ratio

_MOST = 0.95  # of a level's sales, from launches


def established_share(panel: Panel, hierarchy: Hierarchy) -> Floats:
    """Levels x horizon: the share of a level's sales that usually comes from series known at the origin."""
    count = min(max(2 * panel.spans.year, 5), panel.length)
    expected = np.stack([_expected(shares, panel) for shares in _launch_shares(panel, hierarchy, count)])
    return 1 - np.minimum(expected, _MOST)


def unlisted_sales(panel: Panel, hierarchy: Hierarchy, base: Floats) -> Floats:
    """Nodes x horizon: what series that begin after the origin will add to each node.

    It is what was taken off the `base` forecasts, as they were before reconciling. A level's amount goes to
    its nodes by their forecasts, and by how much of their range is new.
    """
    share, level, year = established_share(panel, hierarchy), hierarchy.level, panel.spans.year
    amount = base[level == 0].sum(0) * (1 - share) / share[0]
    start, sold = panel.start[hierarchy.bottom], panel.sales[hierarchy.bottom, -year:].sum(1, np.float64)
    found = np.zeros(base.shape)
    for number in np.flatnonzero(amount.any(1)):
        parent, rows = hierarchy.ancestors(hierarchy.level_names[number]), level == number
        new = (start > panel.start[parent]) & (start >= panel.length - year - panel.horizon)
        launched, whole = (np.bincount(parent, one, len(level))[rows] for one in (sold * new, sold))
        # One more series' worth at the level's rate, so that a node with few is not judged by them alone.
        prior = whole.sum() / max(np.count_nonzero(sold), 1)
        rate = ratio(launched + prior * ratio(launched.sum(), whole.sum(), 0), whole + prior, 0)
        claim = base[rows] * rate[:, None]
        found[rows] = amount[number] * ratio(claim, claim.sum(0), 0)
    return found


def _launch_shares(panel: Panel, hierarchy: Hierarchy, count: int) -> Floats:
    """Levels x the last `count` periods x horizon: the share of a period's sales that a forecast made that
    many steps before could not list. NaN where nothing sold."""
    horizon, first, start = panel.horizon, panel.length - count, panel.start[hierarchy.bottom]
    sales, shares = (
        panel.sales[hierarchy.bottom, first:],
        np.zeros((len(hierarchy.level_names), count, horizon)),
    )
    young = np.flatnonzero((start > max(first - horizon, 0)) & (start < panel.length))
    periods = start[young, None] - first + np.arange(horizon)
    series, age = np.nonzero((periods >= 0) & (periods < count))
    period, series = periods[series, age], young[series]
    units = sales[series, period]
    for number, level in enumerate(hierarchy.level_names[:-1] if len(series) else ()):
        # A node that is itself unknown at the origin is not forecast.
        node_age = first + period - panel.start[hierarchy.ancestors(level)[series]]
        since, until = (
            np.bincount(period * (horizon + 1) + step, units * (node_age > age), count * (horizon + 1))
            for step in (age, np.minimum(node_age, horizon))
        )
        shares[number] = (since - until).reshape(count, -1).cumsum(1)[:, :-1]
    return ratio(shares.clip(0), sales.sum(0, np.float64)[:, None])


def _expected(shares: Floats, panel: Panel) -> Floats:
    """The median of recent periods, so that one new store is not taken for a habit. But a range that has
    been renewed on last year's dates will be again."""
    year, horizon, span = panel.spans.year, panel.horizon, max(panel.spans.recent, 5)
    traded = shares[np.isfinite(shares[:, 0])][-span:]
    usual = np.median(traded, 0) if len(traded) else np.zeros(horizon)
    if len(shares) < year + panel.spans.recent or horizon > year:
        return usual
    recent, year_ago = shares[year:], shares[:-year]
    recent = np.where(np.isnan(year_ago), np.nan, recent)  # so that both are judged on the same periods
    if np.nansum((recent - year_ago) ** 2) < np.nansum((recent - usual) ** 2) / 4:
        again = shares[np.arange(horizon) - year, np.arange(horizon)]
        return np.where(np.isnan(again), usual, again)
    return usual
