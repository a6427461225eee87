"""Estimate the sales of unlisted series: those that will launch after the forecast's origin.

An aggregate's history includes such launches, but its forecast must be the sum of the series known today.
"""

from collections.abc import Sequence

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Spans

_MOST = 0.95  # the largest share of a level's sales that is attributed to launches


def established_share(launched: Floats, sold: Floats, spans: Spans) -> Floats:
    """Levels x horizon: the share of a level's sales that usually comes from series known at the origin.

    The arguments are what `launch_units` gives, summed over the partitions.
    """
    expected = np.stack([_expected(shares, spans) for shares in ratio(launched.clip(0), sold[:, None])])
    return 1 - np.minimum(expected, _MOST)


def launch_units(bottom: Panel, node_starts: Sequence[Indices]) -> tuple[Floats, Floats]:
    """The units sold in recent periods by series that an earlier forecast could not have known.

    Returns those units as levels x periods x steps ahead, and each period's total units. `node_starts` has,
    for each level, the first period of each series' node in that level.
    """
    horizon, start, count = bottom.horizon, bottom.start, min(max(2 * bottom.spans.year, 5), bottom.length)
    first, launched = bottom.length - count, np.zeros((len(node_starts), count, horizon))
    young = np.flatnonzero((start > max(first - horizon, 0)) & (start < bottom.length))
    periods = start[young, None] - first + np.arange(horizon)
    series, age = np.nonzero((periods >= 0) & (periods < count))
    period, series = periods[series, age], young[series]
    units = bottom.sales[series, first + period]
    for number, began in enumerate(node_starts[:-1] if len(series) else ()):
        # A node that is itself unknown at the origin is not forecast.
        node_age = first + period - began[series]
        since, until = (
            np.bincount(period * (horizon + 1) + step, units * (node_age > age), count * (horizon + 1))
            for step in (age, np.minimum(node_age, horizon))
        )
        launched[number] = (since - until).reshape(count, -1).cumsum(1)[:, :-1]
    return launched, bottom.sales[:, first:].sum(0, np.float64)


def renewal(bottom: Panel, hierarchy: Hierarchy, start: Indices) -> Floats:
    """For each of the nodes, which began at `start`, three sums over its series in the last year: the units
    of those that were launched in it, all units, and the number of series that sold."""
    sold, year = bottom.sales[:, -bottom.spans.year :].sum(1, np.float64), bottom.spans.year
    found, recent = np.zeros((len(start), 3)), bottom.start >= bottom.length - year - bottom.horizon
    for parent in map(hierarchy.ancestors, hierarchy.level_names):
        for column, terms in enumerate((sold * recent * (bottom.start > start[parent]), sold, sold > 0)):
            found[:, column] += np.bincount(parent, terms, len(start))
    return found


def renewal_rate(sums: Floats, level: Indices) -> Floats:
    """Each node's share of last year's units that came from launches, given the sums from `renewal`."""
    launched, whole, series = (np.bincount(level, one)[level] for one in sums.T)
    # Shrink toward the level's rate with a prior worth one average series, to steady small nodes.
    prior = whole / np.maximum(series, 1)
    return ratio(sums[:, 0] + prior * ratio(launched, whole, 0), sums[:, 1] + prior, 0)


def unlisted_sales(share: Floats, rate: Floats, level: Indices, base: Floats) -> Floats:
    """Nodes x horizon: what series that begin after the origin will add to each node.

    It is what the `established_share` took off the `base` forecasts, as they were before reconciling. A
    level's amount goes to its nodes by their forecasts, and by their renewal `rate`.
    """
    amount, found = base[level == 0].sum(0) * (1 - share) / share[0], np.zeros(base.shape)
    for number in np.flatnonzero(amount.any(1)):
        claim = base[rows := level == number] * rate[rows, None]
        found[rows] = amount[number] * ratio(claim, claim.sum(0), 0)
    return found


def _expected(shares: Floats, spans: Spans) -> Floats:
    """The launches' expected share at each step.

    It is the median of recent periods, which ignores a single event such as a new store. If launches have
    clearly followed last year's dates, last year's shares are used instead.
    """
    year, horizon, span = spans.year, shares.shape[1], max(spans.recent, 5)
    traded = shares[np.isfinite(shares[:, 0])][-span:]
    usual = np.median(traded, 0) if len(traded) else np.zeros(horizon)
    if len(shares) < year + spans.recent or horizon > year:
        return usual
    recent, year_ago = shares[year:], shares[:-year]
    recent = np.where(np.isnan(year_ago), np.nan, recent)  # so that both are judged on the same periods
    if np.nansum((recent - year_ago) ** 2) < np.nansum((recent - usual) ** 2) / 4:
        again = shares[np.arange(horizon) - year, np.arange(horizon)]
        return np.where(np.isnan(again), usual, again)
    return usual
