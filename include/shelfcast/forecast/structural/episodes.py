"""Find episodes: stretches in which a series sold far more, or far less, than both before and after.

A level shift differs from only one side, so it is no episode.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.config import Frequency
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.shrinkage import Relatives

# The number of periods on each side that a period is compared with.
SIDE: dict[Frequency, int] = {"hourly": 24, "daily": 14, "weekly": 8, "monthly": 5, "quarterly": 4}
_TIMES = 2.0  # an episode sells so many times the usual, or as many times less
_DEVIATIONS = 5.0  # and is so many standard deviations from it
_MONTHS = 9  # the months whose median level a run is sought against
_STEP = 2.5  # the most that one period adds to the log likelihood ratio of a run, or takes from it
_CLEAR = 9.0  # the log likelihood ratio that a run needs


@dataclass(frozen=True)
class Episodes:
    """Each array has an entry per episode."""

    first: Indices
    end: Indices
    series: Indices
    level: Floats  # of the sales around it

    def only(self, kept: Flags | Indices) -> Self:
        return type(self)(*(one[kept] for one in vars(self).values()))

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def cells(self) -> tuple[Indices, Indices]:
        lengths = self.end - self.first
        return _ranges(self.first, lengths), self.series.repeat(lengths)

    def replaced(self, sold: Floats, exposure: Floats) -> Floats:
        """The sales as they would have been without the episodes."""
        calm, cells = sold.copy(), self.cells
        calm[cells] = self.level.repeat(self.end - self.first) * exposure[cells]
        return calm


class Sums:
    """Sales and exposure, summed over any stretch of a series."""

    def __init__(self, sold: Floats, exposure: Floats, series: Indices) -> None:
        self._series = np.unique(series)
        both = np.stack([sold[:, self._series], exposure[:, self._series]])
        self._running = np.cumulative_sum(both, axis=1, dtype=float, include_initial=True)

    def __call__(self, first: Indices, end: Indices, series: Indices) -> Floats:
        last, column = self._running.shape[1] - 1, np.searchsorted(self._series, series)
        return (
            self._running[:, end.clip(0, last), column] - self._running[:, first.clip(0, last), column]
        ).clip(0)

    def flanks(self, first: Indices, end: Indices, series: Indices, side: int) -> tuple[Floats, Floats]:
        reach = np.maximum(end - first, side)
        return self(first - reach, first, series), self(end, end + reach, series)


def sales_cap(sold: Floats) -> Floats:
    """Return a cap for each series' sales, which is used until the one-offs have been found.

    The history is cut into up to 24 blocks, and the cap is twice the third highest of their maxima.
    """
    if len(sold) < 12:
        return np.full(sold.shape[1], np.inf, np.float32)
    count = min(len(sold) // 2, 24)
    third = np.sort(sold[len(sold) % count :].reshape(count, -1, sold.shape[1]).max(1), 0)[-3]
    return np.where(third > 0, 2 * third, np.float32(np.inf))


def surprises(sold: Floats, expected: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Return the residuals on the square-root scale, and a robust standard deviation for each series."""
    roots = np.sqrt(sold)
    errors, count = roots - np.sqrt(expected), np.maximum(seen.sum(0), 1)
    steps = np.abs(np.diff(errors, axis=0))
    typical = steps.sum(0) / count
    typical = np.minimum(steps, 3 * typical, out=steps).sum(0) / count
    # Every sale of a slow seller would look like an outlier. So its deviation has a floor, based on the mean
    # size of its sales without the largest.
    sales = (sold > 0).sum(0, np.float32)
    size = np.where(sales > 1, (roots.sum(0) - roots.max(0)) / np.maximum(sales - 1, 1), roots.max(0))
    lumpy = 0.5 * size * np.sqrt(np.maximum(1 - sales / count, 0))
    return errors, np.maximum(np.maximum(typical, lumpy), 0.01 * size) + TINY


def find_spikes(
    sold: Floats, exposure: Floats, errors: Floats, deviation: Floats, almanac: Almanac
) -> Episodes:
    """Find the single periods that are far from both the median before them and the median after them."""
    period, series = np.nonzero(np.abs(errors) > _DEVIATIONS / 2 * deviation)
    side, units = np.arange(1, SIDE[almanac.frequency] + 1), sold[period, series]

    def levels(periods: Indices) -> Floats:
        cells = periods.clip(0, len(sold) - 1), series[:, None]
        known = (periods == cells[0]) & (exposure[cells] > 0)
        return np.where(known, sold[cells] / (exposure[cells] + TINY), np.nan)

    earlier, later = levels(period[:, None] - side), levels(period[:, None] + side)
    before, after = _median(earlier), _median(later)
    # The latest period may be the start of a step, if the one before it was like it.
    after = np.where(np.isnan(after), earlier[:, 0], after)
    enough = np.isfinite(earlier).sum(1) + np.isfinite(later).sum(1) >= min(len(side), 5)
    low, high, own = np.fmin(before, after), np.fmax(before, after), exposure[period, series]
    found = Episodes(period, period + 1, series, _median(np.hstack([earlier, later])).clip(low, high))
    return found.only(enough & _apart(units, low * own, high * own, deviation[series]))


def find_runs(sold: Floats, exposure: Floats, noise: Floats, almanac: Almanac) -> Episodes:
    """Find the longer episodes, such as a lockdown or a stock-out, with Page's (1954) cumulative sums."""
    expected, found = exposure * _median_level(sold, exposure, max(almanac.spans.year // 13, 1)), []
    for times in (_TIMES, 1 / _TIMES):
        steps = (np.float32(np.log(times)) * sold - (times - 1) * expected) / noise
        rising = _cumulative(steps.clip(-_STEP, _STEP, out=steps))
        series = np.flatnonzero(rising.max(0) > _CLEAR)
        # The sum takes long to fall back after a run. The sum that goes backward marks where it ended.
        score = rising[:, series] * (_cumulative(steps[::-1, series])[::-1] > 0)
        first, end, column = runs(score > 0)
        clear = np.maximum.reduceat(score.T.ravel(), column * len(score) + first) > _CLEAR
        found.append((first[clear], end[clear], series[column[clear]]))
    first, end, series = map(np.concatenate, zip(*found, strict=True))
    sums = Sums(sold, exposure, series)
    (units, own), flanks = (
        sums(first, end, series),
        np.stack(sums.flanks(first, end, series, SIDE[almanac.frequency]), 1),
    )
    levels, shorter = flanks[0] / (flanks[1] + TINY), flanks[1].min(0) + TINY
    deviation = np.sqrt(noise[series] * (1 + own / shorter)) / 2
    kept = _apart(units, levels.min(0) * own, levels.max(0) * own, deviation) & (shorter > TINY)
    return Episodes(first, end, series, flanks[0].sum(0) / (flanks[1].sum(0) + TINY)).only(kept)


def of_members(
    shared: Episodes, relatives: Relatives, sold: Floats, exposure: Floats, almanac: Almanac
) -> Episodes:
    """Hand the episodes of groups to each of their members."""
    counts = np.concatenate([tier.members for tier in relatives.tiers])[shared.series]
    series = _ranges(np.concatenate(relatives.starts)[shared.series], counts)
    first, end = shared.first.repeat(counts), shared.end.repeat(counts)
    units, due = np.add(*Sums(sold, exposure, series).flanks(first, end, series, SIDE[almanac.frequency]))
    return Episodes(first, end, series, units / (due + TINY)).only(due > 0)


def runs(flags: Flags) -> tuple[Indices, Indices, Indices]:
    """The first period, the end and the series of every stretch of true `flags`."""
    series, edges = np.nonzero(np.diff(flags.T, prepend=False, append=False))
    return edges[::2], edges[1::2], series[::2]


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """So many consecutive numbers from each of the `firsts`, end to end."""
    return np.arange(counts.sum()) + (firsts + counts - counts.cumsum()).repeat(counts)


def _apart(units: Floats, low: Floats, high: Floats, deviation: Floats) -> Flags:
    """Whether the `units` lie far outside the range from `low` to `high`."""
    roots, far = np.sqrt(units), _DEVIATIONS * deviation
    above = (units > _TIMES * high) & (roots - np.sqrt(high) > far)
    return above | (units * _TIMES < low) & (np.sqrt(low) - roots > far)


def _cumulative(steps: Floats) -> Floats:
    """For each period, the largest sum of the `steps` of a stretch that ends with it, or 0."""
    sums = steps.cumsum(0)
    return sums - np.minimum(np.minimum.accumulate(sums), 0)


def _median_level(sold: Floats, exposure: Floats, month: int) -> Floats:
    """For each period, the median of the levels of the months around it."""
    firsts = np.arange(0, len(sold), month)
    units, due = (np.add.reduceat(one, firsts) for one in (sold, exposure))
    levels, count = np.where(due > 0, units / (due + TINY), np.nan), min(_MONTHS, len(firsts))
    medians = _median(sliding_window_view(levels, count, 0).reshape(-1, count)).reshape(-1, sold.shape[1])
    return np.nan_to_num(medians)[(np.arange(len(sold)) // month - count // 2).clip(0, len(medians) - 1)]


def _median(values: Floats) -> Floats:
    """Return the median of each row, ignoring NaN. `np.nanmedian` is slow, and warns about empty rows."""
    ordered, count, rows = np.sort(values, 1), np.isfinite(values).sum(1), np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, np.minimum(count // 2, values.shape[1] - 1)]) / 2
