"""Seasonal factors for the hour, the weekday, the day of the month and the date of the year."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.forecast.structural.almanac import TINY, Almanac, Slots
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects

LEAST = np.float32(0.01)  # the smallest factor allowed; only a closure has a factor of zero
# Prior effect sizes: of a weekday, of a recent change in a weekday, and of a day of the month or year.
_WEEKDAY, _LATELY, _DAY = 0.2, 0.05, 0.05
_RECENT_WEEKS = 8
_LEAST_WEEKS, _CHANGED = 3, 12.0  # a sudden change needs so many weeks, and this F ratio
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
        self._weekday_of_year = almanac.slots(
            month % 12 * 35 + day // 7 * 7 + days.astype(np.int64) % 7, month // 12
        )

    def usual(self, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
        """Return the weekday (or hour-of-week) factor of every period, from the last year."""
        table = np.ones((self._week, sold.shape[1]), np.float32)
        for slots in self._usual:
            sums = slots.sums(expected) * table[: slots.count]
            found = _factors(Evidence(slots.sums(sold), sums), noise, relatives, _WEEKDAY)
            table *= np.tile(found, (self._week // slots.count, 1))
        return table[self._recent.slot]

    def weekday(self, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
        """Return the `usual` factor, with its drift in the last eight weeks or else its sudden change."""
        factor = self.usual(sold, expected, noise, relatives)
        if self._lately > 0:
            sums, due = self._recent.sums(sold), self._recent.sums(expected * factor[: self._length])
            due *= sums.sum(1, keepdims=True) / (due.sum(1, keepdims=True) + TINY)
            drift = _factors(Evidence(sums, due), noise, relatives, _LATELY)
            factor[self._lately :] *= drift[self._recent.slot[self._lately :]]
        return self._changed(factor, sold, expected)

    def _changed(self, factor: Floats, sold: Floats, expected: Floats) -> Floats:
        """Test each series for a week in which its profile changed at once, as with new opening days.

        If there is a clear one, the profiles before and after it replace the `factor`.
        """
        weeks = min(self._length // self._week, 52)
        if weeks < 4 * _LEAST_WEEKS:
            return factor
        units, due = (
            one[-weeks * self._week :].reshape(weeks, self._week, -1)[::-1] for one in (sold, expected)
        )
        # Sums over the latest weeks, for each number of them, and over the weeks before those.
        running = np.cumsum([units, due, units**2 / (due + TINY)], 1)
        ages = np.arange(_LEAST_WEEKS, weeks // 2 + 1)
        since = running[:, ages - 1]
        until = (running[:, -1:] - since).clip(0)
        new, old = (one[0] / (one[1] + TINY) for one in (since, until))
        # The weeks on each side must agree among themselves, or a holiday would pass for a change.
        scatter = np.maximum(
            (since[2] - new * since[0]).mean(1) / (ages - 1)[:, None],
            (until[2] - old * until[0]).mean(1) / (weeks - ages - 1)[:, None],
        )
        size = since[1] * until[1] / (running[1, -1] + TINY)
        # A change of level is no change of profile, so the old one is scaled to fit the new.
        scale = (size * np.sqrt(new * old)).sum(1, keepdims=True) / (
            (size * old).sum(1, keepdims=True) + TINY
        )
        contrast = (4 * size * (np.sqrt(new) - scale * np.sqrt(old)) ** 2).mean(1)
        contrast /= np.maximum(scatter, 1e-3 * due.mean((0, 1))) + TINY
        if not len(series := np.flatnonzero(contrast.max(0) > _CHANGED)):
            return factor
        best = contrast.argmax(0)[series]
        # A weekday that sold nothing since is closed, if sales were clearly due.
        shut = LEAST * (since[1][best, :, series] < SURE)
        # The old profile also stands for the weeks before those searched, so it is measured on them too.
        earlier = slice(self._length % self._week, self._length - weeks * self._week)
        units, due = (
            sums[best, :, series].T + one[earlier, series].reshape(-1, self._week, len(series)).sum(0)
            for sums, one in zip(until[:2], (sold, expected), strict=True)
        )
        new, old = np.maximum(new[best, :, series], shut).T, np.maximum(units / (due + TINY), LEAST)
        later = np.arange(len(factor))[:, None] >= self._length - ages[best] * self._week
        factor[:, series] = np.where(later, new[self._recent.slot], old[self._recent.slot])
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

    def weekday_of_year(self, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives) -> Floats:
        """Return a factor for days such as the second Sunday of May."""
        return _by_slot(self._weekday_of_year, sold, expected, noise, relatives)

    def date(
        self, sold: Floats, expected: Floats, weekday: Floats, noise: Floats, relatives: Relatives
    ) -> Floats:
        """Return a factor for each period's date of the year, such as 24 December.

        A large peak may have the same height on any weekday. Where earlier years show that, the factor also
        cancels the weekday's.
        """
        slots = self._of_year
        sums, due = slots.sums(sold), slots.sums(expected)
        table = _factors(Evidence(sums, due), noise, relatives, _DAY, relatives.summed)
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


def _factors(
    evidence: Evidence, noise: Floats, relatives: Relatives, usual: float, once: bool = False
) -> Floats:
    return np.maximum(1 + effects(evidence, noise, relatives, usual, once), LEAST)
