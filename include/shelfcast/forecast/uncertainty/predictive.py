"""Each node's distribution in a window, calibrated on the windows before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.evaluate.windows import Window, evidence
from shelfcast.forecast.uncertainty.quantiles import sells_whole_units, shifted_quantiles, skewed_quantiles
from shelfcast.forecast.uncertainty.shape import BANDS, normal_width, reshaped, size_bands
from shelfcast.forecast.uncertainty.variance import (
    Baseline,
    calibrate,
    errors_of,
    short_history_inflation,
    widest_variance,
)

_ENOUGH_SCORES = 100
_ARRAYS = "mean", "variance", "counts", "level", "segment", "scores"


@dataclass(frozen=True)
class Predictive:
    """Arrays have a row per node."""

    method: str
    mean: Floats
    variance: Floats
    counts: Flags  # whether it sells whole units
    level: Indices
    segment: Indices
    scores: Floats  # nodes x earlier windows x horizon: errors in standard deviations, or NaN
    shapes: Floats | None = None  # not by node: levels x bands x ranges

    def take(self, rows: Indices) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def quantiles(
        self, probabilities: Sequence[float] | Floats, rows: slice | Indices = slice(None)
    ) -> Floats:
        """Nodes x horizon x probabilities."""
        wanted, known = np.asarray(probabilities), (self.mean[rows], self.variance[rows], self.counts[rows])
        if self.method == "conformal":
            groups, samples = self._conformal_groups
            return shifted_quantiles(
                *known, np.stack([_conformal(one, wanted) for one in samples])[groups[rows]]
            )
        level, band = self.level[rows], size_bands(self.mean[rows], self.counts[rows])
        if self.method == "gaussian":
            width = np.ones((1, 1)) if self.shapes is None else normal_width(self.shapes)[level, band, None]
            return shifted_quantiles(*known, width * special.ndtri(wanted))
        if self.shapes is None:
            return skewed_quantiles(*known, wanted)
        found, groups = np.empty((*known[0].shape, len(wanted)), np.float32), level * BANDS + band
        for group in np.unique(groups):
            own, shape = groups == group, self.shapes[divmod(group, BANDS)]
            mean, variance, counts = (one[own] for one in known)
            found[own] = skewed_quantiles(mean, variance, counts, reshaped(wanted, shape, group % BANDS))
        return found

    @cached_property
    def _conformal_groups(self) -> tuple[Indices, list[Floats]]:
        """Each node's group, and each group's sorted scores: of its level and class, or else a wider one."""
        _, first, groups = np.unique(self.level * 16 + self.segment, True, True)
        samples = []
        for number, node in enumerate(first):
            for members in (groups == number, self.level == self.level[node], np.ones(len(groups), bool)):
                if len(scores := self.scores[members][np.isfinite(self.scores[members])]) >= _ENOUGH_SCORES:
                    break
            samples.append(np.sort(scores))
        return groups, samples


def predictives(
    panel: Panel,
    hierarchy: Hierarchy,
    windows: Sequence[Window],
    means: Sequence[Floats],
    baselines: Sequence[Baseline],
    wanted: Sequence[int],
    method: str,
) -> Iterator[Predictive]:
    """Yield the predictive distribution of each window whose index is in `wanted`."""
    level, count = hierarchy.level, max(wanted, default=-1) + 1
    aggregate = np.arange(len(level)) < hierarchy.bottom.start
    counts = [sells_whole_units(panel.sales[:, : window.origin]) for window in windows[:count]]
    all_errors = in_parallel(
        lambda n: errors_of(panel, windows[n], means[n], baselines[n], counts[n]), range(count)
    )
    for n in wanted:
        earlier, window_errors = all_errors[: len(evidence(windows, n))], all_errors[n]
        calibration, variance = calibrate(level, earlier), np.zeros(means[n].shape)
        scores = np.full((len(level), len(earlier), panel.horizon), np.nan, np.float32)
        for number, one in enumerate(earlier):
            scores[one.nodes, number] = ratio(one.errors, np.sqrt(calibration.pooled(one)))
        variance[window_errors.nodes] = calibration.pooled(window_errors)
        if method != "conformal":
            variance *= (
                calibration.by_node * short_history_inflation(aggregate, panel.horizon, windows[n].origin)
            )[:, None]
            variance = np.minimum(
                variance, widest_variance(panel.until(windows[n].origin), means[n], counts[n])
            )
        known = counts[n], level, windows[n].segment
        yield Predictive(method, means[n], variance, *known, scores, baselines[n].shapes)


def widened(predictive: Predictive, with_plan: Sequence[Floats], without: Sequence[Floats]) -> Predictive:
    """Add the variance of drivers that always move, such as a paid price, where they have no plan.

    The backtests knew their values, and so had smaller errors than the forecast will. The median leaves out
    what is seldom on, such as a promotion, which the forecast takes to be off.
    """
    if not with_plan:
        return predictive
    squares = (ratio(np.hstack(with_plan), np.hstack(without), 1) - 1) ** 2
    relative = np.median(squares, 1, keepdims=True) / special.chdtri(1, 0.5)
    return replace(predictive, variance=predictive.variance + np.minimum(relative, 1) * predictive.mean**2)


def _conformal(scores: Floats, probabilities: Floats) -> Floats:
    """Conformal quantiles of the sorted `scores`: order statistics of rank (n + 1)p, rounded away from the
    median. Beyond the sample's range, the normal quantile is used if it is wider."""
    normal, rank = special.ndtri(probabilities), (len(scores) + 1) * probabilities
    if not len(scores):
        return normal
    rank = np.where(probabilities < 0.5, np.floor(rank), np.ceil(rank))
    found = scores[np.clip(rank, 1, len(scores)).astype(np.int64) - 1]
    return np.select(
        [rank < 1, rank > len(scores)], [np.minimum(found, normal), np.maximum(found, normal)], found
    )
