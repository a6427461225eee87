"""Each node's distribution in a window, calibrated on the windows before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from shelfcast.evaluate.windows import Window, evidence
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Flags, Floats, Indices, Panel, ratio, row_blocks
from shelfcast.threads import in_parallel
from shelfcast.uncertainty.quantiles import shifted_quantiles, skewed_quantiles
from shelfcast.uncertainty.variance import Baseline, calibrate, prior_variance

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
    scores: Floats  # nodes x earlier windows x horizon: errors in deviations; NaN where there was none

    def take(self, rows: Indices) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def quantiles(self, probabilities: Sequence[float] | Floats, rows: slice = slice(None)) -> Floats:
        """Nodes x horizon x probabilities."""
        wanted, known = np.asarray(probabilities), (self.mean[rows], self.variance[rows], self.counts[rows])
        if self.method == "bootstrap":
            return skewed_quantiles(*known, wanted)
        if self.method == "gaussian":
            return shifted_quantiles(*known, special.ndtri(wanted)[None])
        groups, samples = self._conformal_groups
        return shifted_quantiles(*known, np.stack([_conformal(one, wanted) for one in samples])[groups[rows]])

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
    wanted: Sequence[int],
    method: str,
    baselines: Sequence[Baseline] = (),
) -> Iterator[Predictive]:
    def prior(n: int) -> Floats:
        if baselines:
            return baselines[n].dispersion * means[n]
        return prior_variance(panel.until(windows[n].origin), means[n])

    priors = in_parallel(prior, range(max(wanted, default=-1) + 1))
    for n in wanted:
        before = evidence(windows, n)
        earlier = before, means[: len(before)], priors[: len(before)]
        calibration = calibrate(hierarchy.level, panel.horizon, *earlier, baselines[: len(before)])
        scores = np.empty((len(hierarchy.level), len(earlier[0]), panel.horizon), np.float32)
        for number, (window, mean, one) in enumerate(zip(*earlier, strict=True)):
            scores[:, number] = ratio(window.actual - mean, np.sqrt(calibration.pooled(one, window)))
        sales = panel.sales[:, : windows[n].origin]
        counts = np.concatenate([(sales[rows] == sales[rows].round()).all(1) for rows in row_blocks(sales)])
        variance = (calibration.pooled if method == "conformal" else calibration.variance)(
            priors[n], windows[n]
        )
        yield Predictive(method, means[n], variance, counts, hierarchy.level, windows[n].segment, scores)


def _conformal(scores: Floats, probabilities: Floats) -> Floats:
    """Order statistics of rank (n + 1)p, taken outward. Beyond the sample, a normal tail if that is wider."""
    normal, rank = special.ndtri(probabilities), (len(scores) + 1) * probabilities
    if not len(scores):
        return normal
    rank = np.where(probabilities < 0.5, np.floor(rank), np.ceil(rank))
    found = scores[np.clip(rank, 1, len(scores)).astype(np.int64) - 1]
    return np.select(
        [rank < 1, rank > len(scores)], [np.minimum(found, normal), np.maximum(found, normal)], found
    )
