"""The variance of the final forecast's errors.

It starts from the structural model's variance. The backtest windows then give correction factors by level,
condition and node. Each is shrunk toward its prior, more so the fewer errors it rests on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.panel import Panel
from shelfcast.forecast.evaluate.windows import Window

# A factor from few errors is mostly noise. It counts half once it rests on this many nodes x windows.
_LEVEL_PRIOR, _CONDITION_PRIOR, _NODE_PRIOR = 6.0, 50.0, 20.0
_OUTLYING = 4  # a squared error counts for at most this many variances
# The largest standard deviation, as a share of the highest recent sale, and the age in periods at which a
# young series is allowed twice that.
_WIDEST, _YOUNG = 0.35, 6
_CODES = len(SEGMENTS) + 1
_APART = 0.2, 0.4, 0.7, 1.2  # bin edges: from the structural to the final forecast, in standard deviations
_AGES = np.array([0.25, 1, 4])  # bin edges: a series' age, in multiples of `spans.recent`


@dataclass(frozen=True)
class Baseline:
    """The structural forecast in one window."""

    mean: Floats  # nodes x horizon
    dispersion: Floats  # nodes x horizon: the variance of its errors, over the mean
    shapes: Floats


@dataclass(frozen=True)
class WindowErrors:
    """One window's forecast. Arrays have a row for each of the `nodes`: those that it expects to sell."""

    nodes: Indices
    variance: Floats  # from the structural model's past errors, before calibration
    conditions: list[Indices]
    errors: Floats  # NaN where nothing was observed
    structural_errors: Floats
    counts: Flags


def errors_of(panel: Panel, window: Window, mean: Floats, baseline: Baseline, counts: Flags) -> WindowErrors:
    nodes = np.flatnonzero(mean.any(1))
    own = mean[nodes].astype(np.float32)
    variance = baseline.dispersion[nodes] * own
    apart = ratio(np.abs(own - baseline.mean[nodes]), np.sqrt(_padded(variance)), 0)
    by_node: list[Indices] = [
        np.searchsorted(_AGES * panel.spans.recent, window.origin - panel.start[nodes]),
        window.segment[nodes] % _CODES,
    ]
    conditions: list[Indices] = [
        one.astype(np.int8) for one in (np.searchsorted(_APART, apart), *(one[:, None] for one in by_node))
    ]
    ours, theirs = (
        (window.actual - window.comparable(one))[nodes].astype(np.float32) for one in (mean, baseline.mean)
    )
    ours = np.where(variance > 0, ours, np.nan)
    return WindowErrors(nodes, variance, conditions, ours, theirs, counts[nodes])


@dataclass(frozen=True)
class Calibration:
    level: Indices
    by_level: Floats
    by_condition: list[Floats]  # each levels x codes
    by_node: Floats

    def pooled(self, window_errors: WindowErrors) -> Floats:
        """The window's variance with the level and condition factors applied, but not the per-node ones."""
        group = self.level[window_errors.nodes, None]
        variance = window_errors.variance * self.by_level[group]
        for factors, codes in zip(self.by_condition, window_errors.conditions, strict=False):
            variance *= factors[group, codes]
        return variance


def calibrate(level: Indices, earlier: Sequence[WindowErrors]) -> Calibration:
    """Fit variance factors by level, condition and node to the errors of the `earlier` windows.

    The starting variance is that of the structural forecast, so a level's factor is the ratio of the final
    forecast's squared errors to the structural one's in the same periods. A window that was hard for both
    then changes nothing.
    """
    levels = level.max() + 1
    if not earlier:
        return Calibration(level, np.ones(levels), [], np.ones(len(level)))
    nodes, variance, ours, theirs, counts = (
        np.concatenate([getattr(one, name) for one in earlier])
        for name in ("nodes", "variance", "errors", "structural_errors", "counts")
    )
    group, padded = level[nodes, None], _padded(variance)
    # A series that hardly sells tells little.
    influence = np.where(counts, np.minimum(variance.mean(1), 1), 1)[:, None] / variance.shape[1]
    weight = (ratio(influence, padded, 0) * np.isfinite(ours)).astype(np.float32)
    ours, theirs, due = np.nan_to_num(ours) ** 2, np.nan_to_num(theirs) ** 2, variance * weight

    def held(squared: Floats, scale: Floats | float) -> Floats:
        return weight * np.minimum(squared, _OUTLYING * (scale * padded + np.float32(0.5) * counts[:, None]))

    def summed(codes: Indices, values: Floats, size: int) -> Floats:
        terms = values.sum(1) if codes.shape[1] == 1 else values.ravel()
        return np.bincount(codes.ravel(), terms, size).astype(float)

    facts, structural = summed(group, due, levels), summed(group, held(theirs, 1), levels)
    by_level = np.ones(levels)
    for _ in range(4):
        seen = held(ours, by_level.astype(np.float32)[group])
        by_level = _shrunk(
            ratio(summed(group, seen, levels) + 0.02 * facts, structural + 0.02 * facts, 1), facts
        )

    # Divide out each level and window's overall error, so that the remaining factors capture only differences
    # between its cells.
    window = np.repeat(np.arange(len(earlier)), [len(one.nodes) for one in earlier])[:, None] * levels + group
    found, expected = (summed(window, one, len(earlier) * levels) for one in (seen, due))
    hardness = ratio(found, expected, 0)[window]
    seen, due, by_condition = ratio(seen, hardness, 0), due * (hardness > 0), []
    for parts in zip(*(one.conditions for one in earlier), strict=True):
        codes = np.concatenate(parts)
        found, expected = (
            summed(group * _CODES + codes, one, levels * _CODES).reshape(levels, -1) for one in (seen, due)
        )
        shared = (found.sum(0) + _CONDITION_PRIOR) / (expected.sum(0) + _CONDITION_PRIOR)
        by_condition.append(
            shared * (found + 3 * _CONDITION_PRIOR) / (expected * shared + 3 * _CONDITION_PRIOR)
        )
        due = due * by_condition[-1][group, codes]
    found, expected = (summed(nodes[:, None], one, len(level)) + _NODE_PRIOR for one in (seen, due))
    return Calibration(level, by_level, by_condition, found / expected)


def short_history_inflation(aggregate: Flags, horizon: int, history: int) -> Floats:
    """A factor per node that inflates the variance of aggregates when the history is short.

    Their errors come from persistent shocks, of which a short history shows few.
    """
    return 1 + 3 * min(horizon / history, 0.25) * aggregate


def widest_variance(panel: Panel, mean: Floats, counts: Flags) -> Floats:
    """A cap on the variance, based on the highest recent sale and looser for young series.

    Without it, errors from when a series was small, scaled up to its new size, could give an implausibly wide
    interval.
    """
    recent = panel.sales[:, -8 * panel.spans.recent :]
    room = _WIDEST * (1 + _YOUNG / np.maximum(panel.length - panel.start, 1))[:, None]
    return (room * np.maximum(recent.max(1, keepdims=True), mean) + 2 * counts[:, None]) ** 2


def _shrunk(ratios: Floats, facts: Floats) -> Floats:
    """Shrink each level's ratio toward the aggregate levels' geometric mean, more so the less data it has."""
    influence, logarithms = facts / (facts + _LEVEL_PRIOR), np.log(ratios)
    common = influence[:-1] @ logarithms[:-1] / (influence[:-1].sum() + 0.5)
    return np.exp(influence * logarithms + (1 - influence) * common)


def _padded(variance: Floats) -> Floats:
    """Add a tenth of each row's mean variance, so that a period with a tiny forecast cannot dominate a
    ratio."""
    return variance + np.float32(0.1) * variance.mean(1, keepdims=True)
