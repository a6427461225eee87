"""Detect outliers (spikes and dips), and pick out the one-offs: those with no recurrence or known cause."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.config import Frequency
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.studies import Study

# The number of periods on each side that a period is compared with.
_SIDE: dict[Frequency, int] = {"hourly": 24, "daily": 14, "weekly": 8, "monthly": 5, "quarterly": 4}
# A spike is at least this many times the usual sales, or more in a promotion. A dip is as many times lower.
_TIMES, _TIMES_PROMOTED = 2.0, 5.0
_DEVIATIONS = 5.0  # an outlier must also be this many standard deviations from the usual sales
_RARE = 0.015  # an outlier is not a one-off if more than this share of periods are about as extreme
_ECHO = 0.25  # an outlier has recurred if another year shows this share of its excess
_YEAR: dict[Frequency, float] = {
    "hourly": 8766, "daily": 365.25, "weekly": 365.25 / 7, "monthly": 12, "quarterly": 4,
}  # fmt: skip


@dataclass(frozen=True)
class Spikes:
    """A list of outliers, both spikes and dips. Each array has one entry per outlier."""

    period: Indices
    series: Indices
    usual: Floats  # what would have sold without it

    @property
    def cells(self) -> tuple[Indices, Indices]:
        return self.period, self.series

    def only(self, kept: Flags) -> Self:
        return replace(self, period=self.period[kept], series=self.series[kept], usual=self.usual[kept])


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
    sold: Floats,
    exposure: Floats,
    errors: Floats,
    deviation: Floats,
    promoted: Flags | None,
    almanac: Almanac,
) -> Spikes:
    """Find the periods that are far from both the median before them and the median after them.

    A level shift differs from only one side, so it is not flagged.
    """
    period, series = np.nonzero(np.abs(errors) > _DEVIATIONS / 2 * deviation)
    side, units = np.arange(1, _SIDE[almanac.frequency] + 1), sold[period, series]

    def levels(periods: Indices) -> Floats:
        cells = periods.clip(0, len(sold) - 1), series[:, None]
        known = (periods == cells[0]) & (exposure[cells] > 0)
        return np.where(known, sold[cells] / (exposure[cells] + TINY), np.nan)

    earlier, later = levels(period[:, None] - side), levels(period[:, None] + side)
    before, after = _median(earlier), _median(later)
    # The latest period may be the start of a step, if the one before it was like it.
    after = np.where(np.isnan(after), earlier[:, 0], after)
    enough = np.isfinite(earlier).sum(1) + np.isfinite(later).sum(1) >= min(len(side), 5)
    own = exposure[period, series]
    high, low = np.fmax(before, after) * own, np.fmin(before, after) * own
    times = _TIMES if promoted is None else np.where(promoted[period, series], _TIMES_PROMOTED, _TIMES)
    far = _DEVIATIONS * deviation[series]
    spike = (units > times * high) & (np.sqrt(units) - np.sqrt(high) > far)
    dip = (units * times < low) & (np.sqrt(low) - np.sqrt(units) > far)
    usual = np.maximum(_median(np.hstack([earlier, later])) * own, 0)
    return Spikes(period, series, usual.clip(low, high).astype(np.float32)).only((spike | dip) & enough)


def _median(values: Floats) -> Floats:
    """Return the median of each row, ignoring NaN. `np.nanmedian` is slow, and warns about empty rows."""
    ordered, count, rows = np.sort(values, 1), np.isfinite(values).sum(1), np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, np.minimum(count // 2, values.shape[1] - 1)]) / 2


def one_offs(
    spikes: Spikes, sold: Floats, expected: Floats, deviation: Floats, almanac: Almanac, studies: list[Study]
) -> Spikes:
    """Return the `spikes` that are rare and do not recur on the same date or at the same event.

    `expected` is estimated without the spikes, and is 0 where nothing was observed.
    """
    period, series, length = spikes.period, spikes.series, len(sold)
    excess = sold[period, series] - spikes.usual
    sign, reach = np.sign(excess)[:, None, None], np.arange(-1, 2) if almanac.spans.year > 12 else [0]

    def echoes(periods: Indices) -> tuple[Indices, Indices]:
        """For each spike, count the `periods` with a similar outlier, and those that were observed at all.

        `periods` is spikes x occurrences.
        """
        around = periods[..., None] + np.multiply(reach, almanac.per_day or 1)
        cells = around.clip(0, length - 1), series[:, None, None]
        units, due = sold[cells], expected[cells]
        real = (around == cells[0]) & (periods >= 0)[..., None]
        alike = sign * (units - due) > _ECHO * np.abs(excess)[:, None, None]
        alike &= sign * (np.sqrt(units) - np.sqrt(due)) > 3 * deviation[series, None, None]
        return (alike & real).any(2).sum(1), (real & (due > 0))[..., len(reach) // 2].sum(1)

    years = np.array([n for n in range(-6, 7) if n]) * _YEAR[almanac.frequency]
    years = np.round(years / (almanac.per_day or 1)).astype(np.int64) * (almanac.per_day or 1)
    hits, chances = echoes(period[:, None] + years[np.abs(years) <= length + 1])
    kept = (hits > 0) & (2 * hits >= chances)
    # If a date has been seen only once, such as a first Christmas, keep a spike that other series share.
    unique = (chances == 0) & (period < length - almanac.spans.year // 2)
    kept[unique] |= _shared(spikes.only(unique), sign[unique, 0, 0], sold, expected, deviation)
    for study, inside, others in _other_occurrences(period, studies):
        hits, chances = echoes(others)
        kept |= ((hits > 0) & (2 * hits >= chances)) | (inside & (chances == 0) & study.event.listed)
    return _rare(spikes.only(~kept), sold, expected, _SIDE[almanac.frequency])


def _other_occurrences(period: Indices, studies: list[Study]) -> Iterator[tuple[Study, Flags, Indices]]:
    """Yield each study, which spikes fall inside its event, and their periods in its other occurrences.

    A period of -1 means that there is no counterpart.
    """
    for study in studies:
        place, covered = np.full(study.periods.max() + 2, -1), study.inside > 0
        place[study.periods[covered]] = np.flatnonzero(covered)
        found = place[np.minimum(period, len(place) - 1)]
        if (inside := found >= 0).any():
            occurrence, offset = np.divmod(found, study.periods.shape[1])
            others = np.where(study.observed > 0, study.periods, -1).T[offset]
            others[np.arange(len(period)), occurrence] = -1
            yield study, inside, np.where(inside[:, None], others, -1)


def _shared(spikes: Spikes, sign: Floats, sold: Floats, expected: Floats, deviation: Floats) -> Flags:
    """Flag the spikes that many neighbouring series share. Neighbours in a batch are relatives."""
    beside = spikes.series[:, None] + np.array([n for n in range(-10, 11) if n])
    cells = spikes.period[:, None], beside.clip(0, sold.shape[1] - 1)
    real = (beside == cells[1]) & (expected[cells] > 0)
    moved = sign[:, None] * (np.sqrt(sold[cells]) - np.sqrt(expected[cells])) > 2 * deviation[cells[1]]
    return (moved & real).sum(1) >= np.maximum(real.sum(1) / 4, 2)


def _rare(spikes: Spikes, sold: Floats, expected: Floats, side: int) -> Spikes:
    """Keep only the spikes that are rare in their series.

    Frequent ones will recur, and belong in its mean.
    """
    rare = np.zeros(len(spikes.period), bool)
    for first in range(0, len(rare), 1000):
        some = slice(first, first + 1000)
        period, series = spikes.period[some], spikes.series[some]
        errors = np.sqrt(sold[:, series]) - np.sqrt(expected[:, series])
        own = np.sqrt(sold[period, series]) - np.sqrt(spikes.usual[some])
        alike = (errors / own > 0.6) & (np.abs(np.arange(len(sold))[:, None] - period) > side // 2)
        rare[some] = alike.sum(0) <= np.maximum(_RARE * (expected[:, series] > 0).sum(0), 2)
    return spikes.only(rare)
