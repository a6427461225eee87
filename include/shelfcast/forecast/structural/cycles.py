"""Seasonal factors for the hour, the weekday, the day of the month and the date of the year."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.forecast.structural.almanac import TINY, Almanac, Slots
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects

LEAST = np.float32(0.01)  # the smallest factor allowed; only a closure has a factor of zero
# Prior effect sizes: of a weekday, of a recent change in a weekday, and of a day of the month or year.
_WEEKDAY, _LATELY, _DAY = 0.2, 0.05, 0.05
_RECENT_WEEKS = 8
_PEAK = 2.0  # above this factor, a date's peak may replace the weekday factor instead of multiplying it
# Selling nothing counts as a closure if this many sales were expected. A Poisson count with this mean is zero
# about once in 8,000 times.
SURE = 9.0


class Cycles:
    """For daily and hourly data."""

    def __init__(self, almanac: Almanac) -> None:
        self._length, self._week = almanac.length, 7 * almanac.per_day
        back = np.arange(len(almanac.dates)) - almanac.length
        year, self._lately = almanac.length - almanac.spans.year, almanac.length - _RECENT_WEEKS * self._week
        # Weeks are pooled into about six stretches, which serve only to check that an effect is consistent.
        stretch = back // (self._week * max(min(almanac.length, almanac.spans.year) // self._week // 6, 1))
        lengths = {almanac.per_day, self._week} - {1}
        self._usual = [almanac.slots(back % length, stretch, year) for length in sorted(lengths)]
        self._recent = almanac.slots(back % self._week, back // (2 * self._week), self._lately)

        days = almanac.days[0]
        months = days.astype("datetime64[M]")
        day, left = (days - months).astype(np.int64), (months + 1 - days).astype(np.int64)
        month = months.astype(np.int64)
        # The last days are counted from the month's end, which is when wages are paid.
        self._of_month = almanac.slots(np.where(left <= 3, 31 - left, day), month // 6)
        self._of_year = almanac.slots(month % 12 * 31 + day, month // 12)

    def weekday(self, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
        """Return the weekday (or hour-of-week) factor of every period.

        It is estimated from the last year. From eight weeks ago onward, it also includes any recent change.
        """
        table = np.ones((self._week, sold.shape[1]), np.float32)
        for slots in self._usual:
            sums = slots.sums(expected) * table[: slots.count]
            found = _factors(Evidence(slots.sums(sold), sums), noise, relatives, _WEEKDAY)
            table *= np.tile(found, (self._week // slots.count, 1))
        factor = table[self._recent.slot]
        if self._lately > 0:
            sums, due = self._recent.sums(sold), self._recent.sums(expected) * table
            due *= sums.sum(1, keepdims=True) / (due.sum(1, keepdims=True) + TINY)
            table *= _factors(Evidence(sums, due), noise, relatives, _LATELY)
            factor[self._lately :] = table[self._recent.slot[self._lately :]]
        return factor

    def closed(self, sales: Floats, expected: Floats) -> Flags:
        """Flag the periods on a closed weekday or hour: one that never sold, although sales were expected.

        `expected` is in Poisson counts.
        """
        shut = np.zeros((self._week, sales.shape[1]), bool)
        for slots in (self._usual[-1], self._recent):
            total, due = slots.sums(sales).sum(0), slots.sums(expected)
            shut |= (total == 0) & (due.sum(0) > SURE) & ((due > 0).sum(0) > 1)
        closed, year = shut[self._recent.slot], 52 * self._week
        if self._lately >= year:
            # A weekday that also sold nothing at this time last year is closed only for a season. It reopens
            # when it did last year.
            earlier = sales[self._lately - year : self._length - year].reshape(-1, *shut.shape)
            silent = earlier.sum(0) == 0
            seasonal, periods = np.flatnonzero((shut & silent).any(0)), np.arange(len(closed))
            periods[self._length :] = self._length - year + (periods[self._length :] - self._length) % year
            sold = sales[periods[:, None], seasonal] > 0
            closed[:, seasonal] &= ~(silent[self._recent.slot[:, None], seasonal] & sold)
        return closed

    def day_of_month(self, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
        return _by_slot(self._of_month, sold, expected, noise, relatives)

    def date(
        self, sold: Floats, expected: Floats, weekday: Floats, noise: Floats, relatives: Relatives
    ) -> Floats:
        """Return a factor for each period's date of the year, such as 24 December.

        A large peak may have the same height on any weekday. Where earlier years show that, the factor also
        cancels the weekday's.
        """
        slots = self._of_year
        sums, due = slots.sums(sold), slots.sums(expected)
        table = _factors(Evidence(sums, due), noise, relatives, _DAY)
        factor, series = table[slots.slot], np.flatnonzero((table > _PEAK).any(0))
        if len(series):
            weekday, sums, due = np.maximum(weekday[:, series], LEAST), sums[..., series], due[..., series]
            plain = slots.sums(expected[:, series] / weekday[: len(sold)])
            with_it, without = (
                ((sums - one * sums.sum(0) / (one.sum(0) + TINY)) ** 2).sum(0) for one in (due, plain)
            )
            alone = (table[:, series] > _PEAK) / (1 + np.minimum(without / (with_it + TINY), 100) ** 2)
            scale = due.sum(0) / (plain.sum(0) + TINY)
            factor[:, series] *= 1 + alone[slots.slot] * (scale[slots.slot] / weekday - 1)
        return factor


def _by_slot(slots: Slots, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
    return _factors(Evidence(slots.sums(sold), slots.sums(expected)), noise, relatives, _DAY)[slots.slot]


def _factors(evidence: Evidence, noise: Floats, relatives: Relatives, usual: float) -> Floats:
    return np.maximum(1 + effects(evidence, noise, relatives, usual), LEAST)
