"""The M5 competition's measures, on the sales as they were recorded.

They do not use the method's own windows, so that a change to the method cannot move its own yardstick.
"""

from dataclasses import dataclass
from typing import Self

import joblib
import numpy as np
from scipy import special

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.uncertainty.predictive import Predictive
from shelfcast.forecast.uncertainty.quantiles import normal_scores
from shelfcast.forecast.uncertainty.shape import reshaped, size_bands

M5_QUANTILES = np.array([0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995])
QUANTILES = np.union1d(M5_QUANTILES, [0.05, 0.95])
LOW, HIGH = np.searchsorted(QUANTILES, [0.05, 0.95])


@dataclass(frozen=True)
class Truth:
    """Arrays have a row per node."""

    history: Floats
    actual: Floats
    scored: Flags  # by step: not a period in which nothing was recorded
    level: Indices
    weight: Floats  # the node's share of its level's recent revenue, or else units
    squared: Floats  # the naive forecast's mean errors since the first sale
    absolute: Floats

    @classmethod
    def of(cls, bottom: Panel, hierarchy: Hierarchy, origin: int, horizon: int) -> Self:
        """`bottom` has the sales of the `hierarchy`'s series, which go on after the `origin`."""
        sales, ahead = hierarchy.summing @ bottom.sales.astype(float), slice(origin, origin + horizon)
        history, level = sales[:, :origin], hierarchy.level
        started = np.maximum.accumulate(history != 0, 1)[:, :-1]
        changes, count = np.abs(np.diff(history)) * started, np.maximum(started.sum(1), 1)
        squared, absolute = (changes**2).sum(1) / count, changes.sum(1) / count
        value = bottom.sales if bottom.revenue is None else bottom.revenue
        recent = hierarchy.summing @ value[:, :origin][:, -horizon:].sum(1, float) * (squared > 0)
        weight = ratio(recent, np.bincount(level, recent)[level], 0)
        scored = np.isfinite(bottom.demand[:, ahead]).sum(0) > 0
        return cls(history, sales[:, ahead], scored, level, weight, squared, absolute)

    @property
    def mark(self) -> str:
        """Scores can be compared only if this is the same."""
        parts = self.actual, self.scored, self.weight, self.squared
        return str(joblib.hash([np.ascontiguousarray(one, np.float32) for one in parts]))

    def losses(self, mean: Floats) -> Floats:
        """What each node adds to its level's WRMSSE."""
        squares = ((self.actual - mean)[:, self.scored] ** 2).mean(1)
        return self.weight * np.sqrt(ratio(squares, self.squared, 0))

    def held(self, distribution: Predictive) -> float:
        """The share of the series' sales in the central 95% of the default distribution, by randomised PIT.

        A whole number of units gets a random point among the probabilities that it covers. Counting ties as
        inside would make every range of a slow seller look too wide.
        """
        rows = np.flatnonzero((self.level == self.level.max()) & distribution.mean.any(1))
        own, sold = distribution.take(rows), self.actual[rows]
        if own.shapes is None or own.method in ("conformal", "gaussian"):
            return np.nan
        cells = sold.ravel(), own.mean.ravel(), own.variance.ravel(), own.counts.repeat(sold.shape[1])
        found = special.ndtr(normal_scores(*cells, np.random.default_rng(0))).reshape(sold.shape)
        ends = np.array(
            [reshaped(np.array([0.025, 0.975]), one, band) for band, one in enumerate(own.shapes[-1])]
        )
        low, high = ends[size_bands(own.mean, own.counts)].T[..., None]
        return float(((low < found) & (found < high))[:, self.scored].mean())

    def scores(self, mean: Floats, quantiles: Floats) -> dict[str, float]:
        """`quantiles` is nodes x horizon x `QUANTILES`."""
        miss, levels = (self.actual[..., None] - quantiles)[:, self.scored], self.weight.sum()
        nine = miss[..., np.isin(QUANTILES, M5_QUANTILES)]
        pinball = np.maximum(M5_QUANTILES * nine, (M5_QUANTILES - 1) * nine).mean((1, 2))
        inside = ((miss[..., LOW] >= 0) & (miss[..., HIGH] <= 0)).mean(1)
        losses, bottom = self.losses(mean), self.level == self.level.max()
        totals = (one[bottom][:, self.scored].sum() for one in (mean, self.actual))
        return {
            "wrmsse": float(losses.sum() / levels),
            "bottom": float(losses[bottom].sum()),
            "wspl": float(self.weight @ ratio(pinball, self.absolute, 0) / levels),
            "cover90": float(self.weight @ inside / levels),
            "bias": float(ratio(*totals) - 1),
        }
