"""Find each series' own rhythm among many candidates: a cycle of any length, or a place in the month.

A candidate sorts the periods into slots. A one-way analysis of variance with random effects gives both the
evidence for it, and how far to shrink its slots' factors.
"""

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.cycles import LEAST
from shelfcast.forecast.structural.shrinkage import effective_number

_REPEATS = 5  # a cycle must fit so often into the periods that are searched
_CLEAR = 20.0  # the log likelihood ratio that a rhythm needs. It is high, since errors come in runs.


class Rhythms:
    def __init__(self, almanac: Almanac) -> None:
        self._searched = slice(max(almanac.length - max(almanac.spans.year, 104), 0), almanac.length)
        steps = np.arange(len(almanac.dates))
        if almanac.per_day:
            steps = (almanac.days[0] - almanac.days[0][0]).astype(np.int64)
        longest = min(np.ptp(steps[self._searched]) // _REPEATS, 35 if almanac.per_day else 13)
        self._slots: list[Indices] = [steps % length for length in range(2, longest + 1)]
        if almanac.per_day and longest > 21:
            self._slots += _places_in_month(almanac)
        counts = np.array([one.max() + 1 for one in self._slots], np.int64)
        self._firsts = np.cumsum([0, *counts])
        rows = (
            np.array(self._slots, np.int64).reshape(-1, len(steps))[:, self._searched]
            + self._firsts[:-1, None]
        )
        self._summing = np.zeros((self._firsts[-1], rows.shape[1]), np.float32)
        self._summing[rows, np.arange(rows.shape[1])] = 1
        # A rare slot, such as a fifth Friday, would fit any single peak that fell into it.
        self._summing[self._summing.sum(1) * np.repeat(counts, counts) < rows.shape[1] / 2] = 0

    def factor(self, sold: Floats, expected: Floats) -> Floats | None:
        """Return the factor of every period, or None if no series has a rhythm."""
        if not self._slots:
            return None
        expected = expected[self._searched]
        excess = (sold[self._searched] - expected) * (expected > 0)
        total = (excess**2 / (expected + TINY)).sum(0) + TINY
        periods = effective_number(expected)
        due, excess = self._summing @ expected, self._summing @ excess
        lift = excess / (due + TINY)
        between, slots = (
            np.add.reduceat(one, self._firsts[:-1], dtype=np.float32) for one in (excess * lift, due > 0)
        )
        spare = np.maximum(periods - slots, 1)
        within = np.maximum(total - between, 1e-4 * total) / spare
        ratio = np.maximum(between / np.maximum(slots, 1) / within, 1)
        evidence = (periods * np.log1p(slots * (ratio - 1) / (slots + spare)) - slots * np.log(ratio)) / 2
        evidence *= periods >= (_REPEATS - 1) * slots
        best, found = evidence.argmax(0), np.flatnonzero(evidence.max(0) > _CLEAR)
        if not len(found):
            return None
        rows = np.stack(self._slots, 1)[:, best[found]] + self._firsts[best[found]]
        factor = np.ones((len(rows), len(best)), np.float32)
        factor[:, found] += lift[rows, found] * (1 - 1 / ratio[best[found], found])
        return np.maximum(factor, LEAST)


def _places_in_month(almanac: Almanac) -> list[Indices]:
    """The day, the weekday (as in "first Saturday") and the working day, from either end of the month."""
    days = almanac.days[0]
    first, end = ((days.astype("datetime64[M]") + n).astype("datetime64[D]") for n in (0, 1))
    weekday, working = days.astype(np.int64) % 7, np.is_busday(days)
    apart = (days - first).astype(np.int64), (end - days).astype(np.int64) - 1
    worked = np.busday_count(first, days + 1), np.busday_count(days, end)
    return [*apart, *(one // 7 * 7 + weekday for one in apart), *(one * working for one in worked)]
