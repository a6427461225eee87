"""The variance of forecast errors, calibrated on backtest errors.

It starts from the structural model's record of errors, or without one from each series' volatility.
Backtest errors then correct it three times: by level and class, by step, and by node. Each correction
is shrunk toward "none" by how few errors stand behind it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.catalog import SEGMENTS
from shelfcast.evaluate.windows import Window
from shelfcast.panel import Floats, Indices, Panel, blocks, coalesce, observed_mean, ratio

_GROUP_PRIOR, _STEP_PRIOR, _NODE_PRIOR = 3.0, 20.0, 4.0  # in node-windows
_WILDEST = 25  # a squared error counts for at most this many variances


@dataclass(frozen=True)
class Baseline:
    """The structural forecast in one window. Arrays are nodes x horizon."""

    mean: Floats
    dispersion: Floats  # the variance of its errors, over the mean


def prior_variance(panel: Panel, mean: Floats) -> Floats:
    """`panel` ends at the forecast's origin."""
    recent, variance = panel.demand[:, -8 * panel.spans.recent :], np.zeros(mean.shape)
    selling = np.flatnonzero(mean.any(1))
    for block in blocks(len(selling), recent.shape[1]):
        rows = selling[block]
        variance[rows] = _volatility(recent[rows], mean[rows], panel.spans.season)
    return variance


def _volatility(recent: Floats, mean: Floats, season: int) -> Floats:
    level = observed_mean(recent, 0)[:, None]
    lag = season if season < recent.shape[1] // 3 else 1
    noise = [observed_mean((recent[:, n:] - recent[:, :-n]) ** 2) / 2 for n in (1, lag)]
    dispersion = ratio(np.fmin(*noise)[:, None], level)
    # A short history is topped up with Poisson noise, in units of the series' usual sale.
    sale = np.minimum(observed_mean(np.where(recent > 0, recent, np.nan), 1), 1)[:, None]
    count = np.isfinite(recent).sum(1, keepdims=True)
    dispersion = (count * coalesce(dispersion, sale) + 2 * sale) / (count + 2)
    # Counting noise grows with the mean, and the rest faster.
    growth = np.sqrt(ratio(mean + sale, level + sale, 1))
    return dispersion * mean * growth


@dataclass(frozen=True)
class Calibration:
    level: Indices
    by_group: Floats  # levels x segments, with the dormant one last
    by_step: Floats  # levels x horizon
    by_node: Floats

    def pooled(self, prior: Floats, window: Window) -> Floats:
        """Without the node's own correction."""
        return prior * self.by_group[self.level, window.segment, None] * self.by_step[self.level]

    def variance(self, prior: Floats, window: Window) -> Floats:
        return self.pooled(prior, window) * self.by_node[:, None]


def calibrate(
    level: Indices,
    horizon: int,
    earlier: Sequence[Window],
    means: Sequence[Floats],
    priors: Sequence[Floats],
    baselines: Sequence[Baseline] = (),
) -> Calibration:
    """By how the priors of `earlier` windows fared against their errors.

    Priors from `baselines` are right for the structural forecast, so the errors are set against that one's
    on the same periods. A window that was hard for both then changes nothing.
    """
    levels, width = level.max() + 1, len(SEGMENTS) + 1
    if not earlier:
        return Calibration(level, np.ones((levels, width)), np.ones((levels, horizon)), np.ones(len(level)))
    # A row for each node and window that had a forecast above zero.
    rows = [np.flatnonzero(prior.any(1)) for prior in priors]

    def kept(per_window: Iterable[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([values[own] for values, own in zip(per_window, rows, strict=True)])

    node, segment = np.concatenate(rows), kept(one.segment for one in earlier)
    squared: Floats = (kept(one.actual for one in earlier) - kept(means)) ** 2
    expected: Floats = np.where(np.isnan(squared), np.nan, kept(priors))
    # Dividing by the node's mean prior keeps a period with a tiny forecast from ruling the ratio.
    usual = observed_mean(expected)[..., None]
    squared, expected = np.nan_to_num(ratio(squared, usual)), np.nan_to_num(ratio(expected, usual))
    highest = _WILDEST * np.maximum(expected, 1)
    squared = np.minimum(squared, highest)
    if baselines:
        theirs = (kept(one.actual for one in earlier) - kept(one.mean for one in baselines)) ** 2
        expected = np.minimum(np.nan_to_num(ratio(theirs, usual)), highest)
    share = np.nan_to_num(np.minimum(usual, 1)) / horizon  # a series that hardly sells tells little

    def factor(codes: Indices, size: int, strength: float) -> Floats:
        flat = np.broadcast_to(codes, squared.shape).ravel()
        seen, due = (
            np.bincount(flat, (values * share).ravel(), size) + strength for values in (squared, expected)
        )
        return seen / due

    groups = (level[node] * width + segment % width)[:, None]
    by_group = factor(groups, levels * width, _GROUP_PRIOR)
    expected = expected * by_group[groups]
    steps = level[node, None] * horizon + np.arange(horizon)
    by_step = factor(steps, levels * horizon, _STEP_PRIOR / horizon).reshape(levels, horizon)
    by_step = straightened(by_step, np.ones(by_step.shape))
    expected = expected * by_step[level[node]]
    by_node = factor(node[:, None], len(level), _NODE_PRIOR)
    # A variance that is itself estimated from few errors calls for wider intervals, as Student's t does.
    doubt = 1 + 1 / np.sqrt(np.bincount(level) * len(earlier))
    return Calibration(level, by_group.reshape(levels, width), by_step, by_node * doubt[level])


def straightened(factors: Floats, weight: Floats, doubt: float = 0) -> Floats:
    """Each level's factors as a line over the steps, which may rise but not fall.

    `doubt` is the weight of a prior that says the line is flat.
    """
    steps, weight = np.arange(factors.shape[1]), weight + 1e-9
    total = weight.sum(1, keepdims=True)
    offset = steps - (weight * steps).sum(1, keepdims=True) / total
    middle = (weight * factors).sum(1, keepdims=True) / total
    rise = np.maximum((weight * offset * factors).sum(1, keepdims=True), 0)
    slope = ratio(rise, (weight * offset**2).sum(1, keepdims=True) + doubt * steps.var(), 0)
    return np.maximum(middle + slope * offset, 0.3 * middle)
