"""Forecast the level and trend of sales, after adjusting them for the factors.

Exponential smoothers, with and without a damped trend, are averaged with weights from their errors at past
origins. If a series has had a clear level shift (a "step"), the mean since the shift replaces that average.
All weighted sums over time come from one matrix product, which covers every origin at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Frequency
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.scant import scant_factors

_HALF_LIVES: dict[Frequency, tuple[float, ...]] = {
    "hourly": (24, 96, 336, 1344, 4032),
    "daily": (2.5, 7, 18, 50, 140, 400),
    "weekly": (0.8, 2, 4.5, 10, 25, 60),
    "monthly": (0.8, 1.8, 4, 9, 24),
    "quarterly": (0.8, 1.8, 4, 10),
}
_RUNS: dict[Frequency, tuple[int, ...]] = {  # the ages, in periods, at which a step is tested for
    "hourly": (48, 96, 168, 336, 672),
    "daily": (4, 7, 10, 14, 21, 30, 42, 60, 90),
    "weekly": (2, 3, 4, 6, 8, 12, 18, 26),
    "monthly": (2, 3, 4, 6, 9),
    "quarterly": (2, 3, 4),
}
_TRIALS = 24  # the number of past origins ("trials") at which the smoothers are scored
# A smoother gives no weight to sales older than this many half-lives.
_FORGOTTEN = 16
_PIECE = 200  # periods
_MEMORY = 12  # a trial's weight halves with every this many trials of age
# How strongly a series' own errors, and the errors pooled over series, affect the smoothers' weights.
_OWN_SHARPNESS, _POOLED_SHARPNESS = 1.0, 6.0
_TREND_PRIOR = 0.5  # the prior weight of a smoother with a trend, against one without
_LEAST_PRIOR = 0.01  # added to every prior weight, so that no smoother is ruled out in advance
# The smoothers with a trend. Each pair is an index into the half-lives, and the time constant of the trend's
# damping as a multiple of that half-life.
_TRENDS = ((0, 8), (-4, 2), (-3, 1.5), (-2, 1.5), (-2, 20))
# Thresholds on squared z-scores. A step is used if its size exceeds _STEP, and the level since then varies by
# less than _STEADY.
_STEP, _STEADY = 32.0, 6.0


@dataclass(frozen=True)
class _Sums:
    """Weighted sums over time, of sales or of exposure. Each array is origins x kernels x series."""

    # Exponentially weighted, with one kernel for each half-life.
    smoothed: Floats
    by_age: Floats  # for the trends' half-lives: weighted by age, and by its square
    by_square: Floats
    # Plain sums: since each candidate step, over a stretch before it, and over the periods after a trial.
    run: Floats
    before_run: Floats
    ahead: Floats


class Level:
    def __init__(self, almanac: Almanac, origins: Indices, horizon: int) -> None:
        """Build the kernels for forecasting from `origins`, of which the first is the end of the history."""
        self._lives, self._runs = np.array(_HALF_LIVES[almanac.frequency]), np.array(_RUNS[almanac.frequency])
        self._trends = np.array([max(len(self._lives) + a, 1) if a else 0 for a, _ in _TRENDS])
        self._lasting = self._lives[self._trends] * [b for _, b in _TRENDS]
        self.first = max(almanac.length - int(3 * self._lives[-1]), 0)
        lead = max(min(horizon, (almanac.length - self.first) // 4), 1)
        # Trials are dense among the latest origins, where only the first steps can be scored yet.
        gap = max(lead // 2, almanac.spans.recent // 6, 1)
        back = np.union1d(
            lead + gap * np.arange(_TRIALS - 3), np.round(lead * np.array([0.25, 0.5, 0.75])).clip(1)
        )
        back = back[back < almanac.length - self.first - 1].astype(np.int64)
        trials, self._trials = almanac.length - back, len(back)
        self._leads = np.minimum(back, lead)
        self._recency = (0.5 ** (back / gap / _MEMORY) * min(gap / lead, 1)).astype(np.float32)
        self._per_day = almanac.per_day or 1

        steps = np.arange(1, horizon + 1)
        self._damped = (self._lasting[:, None] * -np.expm1(-steps / self._lasting[:, None])).astype(
            np.float32
        )
        ends = np.concatenate([trials, origins])[:, None, None] - 1
        ages = np.arange(-int(origins[-1]), int(origins[-1]))  # every age there can be
        halvings = np.abs(ages) / self._lives[:, None]
        decay = 0.5 ** np.minimum(halvings, _FORGOTTEN) * ((ages >= 0) & (halvings < _FORGOTTEN))
        runs, before = self._runs[:, None], np.maximum(2 * self._runs, almanac.spans.recent)[:, None]
        kernels = [
            decay,
            decay[self._trends] * ages,
            decay[self._trends] * ages**2.0,
            (ages >= 0) & (ages < runs),
            (ages >= runs) & (ages < runs + before),
            ((ages < 0) & (ages >= -lead))[None],
        ]
        self._splits = np.cumsum([len(one) for one in kernels[:-1]])
        by_age = np.vstack(kernels).astype(np.float32)
        place = ends[:, 0] - np.arange(self.first, origins[-1]) - ages[0]
        whole = np.ascontiguousarray(by_age[:, place].swapaxes(0, 1))
        whole[:, -1, almanac.length - self.first :] = 0
        self._shape, self._pieces = whole.shape[:2], list(_pieces(whole.reshape(-1, whole.shape[2])))

    def forecast(self, sold: Floats, exposure: Floats, noise: Floats, unit: Floats | None = None) -> Floats:
        """Return the forecast levels, as origins x horizon x series.

        `sold` and `exposure` run from period `first` to the last origin. `unit` is the quantity that counts
        as one unit, which is below 1 for a series that has only ever sold fractions. A group has none.
        """
        y, e = (self._sums(one) for one in (sold, exposure))
        levels, slopes = self._smoothers(y, e, noise)
        shares, trials = self._shares(levels, slopes, y, e), self._trials
        earlier, level = np.split(np.einsum("okn,kn->on", levels, shares), [trials])
        trend = self._damped.T @ (slopes[trials:] * shares[len(self._lives) :])
        smooth = np.maximum(level[:, None] + trend, 0.05 * level[:, None])
        clear, stepped = self._step(y, e, noise)
        found = smooth + clear[:, None] * (stepped[:, None] - smooth)
        if unit is None:
            return found
        outcomes = earlier * e.ahead[:trials, 0] / unit, y.ahead[:trials, 0] / unit
        return found * scant_factors(y.smoothed[:, -1] / unit, e.smoothed[:, -1], *outcomes)[:, None]

    def _sums(self, values: Floats) -> _Sums:
        sums = np.zeros((math.prod(self._shape), values.shape[1]), np.float32)
        for rows, periods, kernels in self._pieces:
            sums[rows] += kernels @ values[periods]
        return _Sums(*np.split(sums.reshape(*self._shape, -1), self._splits, 1))

    def _smoothers(self, y: _Sums, e: _Sums, noise: Floats) -> tuple[Floats, Floats]:
        """Return each smoother's level at each origin, and the slopes of the smoothers with a trend."""
        flat = np.empty_like(y.smoothed)
        flat[:, -1] = slowest = y.smoothed[:, -1] / (e.smoothed[:, -1] + TINY)
        # Each smoother is shrunk toward the next slower one, which matters when it has seen few sales.
        lean = 0.1 * self._per_day + np.minimum(noise / (slowest + TINY), 1e4)
        for n in reversed(range(len(self._lives) - 1)):
            flat[:, n] = (y.smoothed[:, n] + lean * flat[:, n + 1]) / (e.smoothed[:, n] + lean)
        weight, mean = e.smoothed[:, self._trends] + TINY, flat[:, self._trends]
        age = e.by_age / weight
        spread = np.maximum(e.by_square - age * e.by_age, 0)
        # The slope is a discounted least-squares fit. A ridge term shrinks it, because a slope from few
        # periods or few sales is mostly noise.
        lives = self._lives[self._trends, None].astype(np.float32)
        slopes = (age * y.smoothed[:, self._trends] - y.by_age) / (spread + 4 * lives**2 * lean[:, None])
        return np.concatenate([flat, np.maximum(mean + slopes * age, 0)], 1), slopes

    def _shares(self, levels: Floats, slopes: Floats, y: _Sums, e: _Sums) -> Floats:
        """Return the smoothers' weights (smoothers x series), by Bayesian model averaging.

        The prior comes from the errors of all series of the batch, and a series' own errors update it.
        """
        trials, count = self._trials, len(self._lives)
        forecasts, exposure = levels[:trials].copy(), e.ahead[:trials]
        forecasts[:, count:] += (
            slopes[:trials] * (self._damped.cumsum(1)[:, self._leads - 1] / self._leads).T[..., None]
        )
        errors = (np.maximum(forecasts, 0) * exposure - y.ahead[:trials]) ** 2
        usual = errors.mean(1, keepdims=True)
        weight = self._recency[:, None, None] * (usual > 0) * (e.smoothed[:trials, -1:] > 0)
        # Down-weight an origin at which all smoothers failed, such as the one just before a step.
        typical = (usual * weight).sum(0) / (weight.sum(0) + TINY)
        losses = (errors * (weight / (usual + typical + TINY))).sum(0)
        losses = np.log(losses / (losses.mean(0) + TINY) + 0.01)
        evidence = weight.sum(0)
        pooled = (losses * evidence).sum(1, keepdims=True) / (evidence.sum() + 20)
        prior = np.exp(-_POOLED_SHARPNESS * (pooled - pooled.min()))
        prior[count:] *= _TREND_PRIOR
        prior = prior / prior.sum(0) + _LEAST_PRIOR
        scores = np.log(prior) - _OWN_SHARPNESS * evidence * losses
        shares = np.exp(scores - scores.max(0))
        return (shares / shares.sum(0)).astype(np.float32)

    def _step(self, y: _Sums, e: _Sums, noise: Floats) -> tuple[Floats, Floats]:
        """For each origin and series: a score from 0 to 1 for a recent step, and the mean level since it."""
        since, until = y.run / (e.run + TINY), y.before_run / (e.before_run + TINY)
        size, roots = e.run * e.before_run / (e.run + e.before_run + TINY), np.sqrt(since)
        contrast = 4 * size * (roots - np.sqrt(until)) ** 2 / noise
        # A level that often wanders must move further to count as a step.
        past, known = contrast[: self._trials], (size[: self._trials] > 0).sum(0, np.float32) + 1
        usual = (past.sum(0) + 1) / known
        for _ in range(3):
            usual = (np.minimum(past, 4 * usual).sum(0) + 1) / known
        since, roots, exposure, contrast = (one[self._trials :] for one in (since, roots, e.run, contrast))
        steady = exposure > 0.4 * self._runs[:, None]
        # Reject a run whose latest part has a different level, because it began before the step.
        for n in range(1, len(self._runs)):
            steady[:, n] &= (4 * exposure[:, :n] * (roots[:, :n] - roots[:, n, None]) ** 2).max(
                1
            ) < _STEADY * noise
        best = (contrast * steady).argmax(1)[:, None]
        score = (contrast * steady / np.maximum(usual, 1)).max(1)
        # A smooth switch, so that a forecast does not jump from one week to the next.
        return 1 - 1 / (1 + np.minimum(score / _STEP, 100) ** 4), np.take_along_axis(since, best, 1)[:, 0]


def _pieces(kernels: Floats) -> Iterator[tuple[Indices, slice, Floats]]:
    """Split the kernel matrix into blocks of time, and keep only the nonzero rows of each block.

    Most kernels are short, so this skips most of the multiplication.
    """
    for first in range(0, kernels.shape[1], _PIECE):
        periods = slice(first, first + _PIECE)
        rows = np.flatnonzero(kernels[:, periods].any(1))
        yield rows, periods, kernels[rows, periods]
