"""Forecast the series that have paused: they sell nothing, for longer than chance allows.

In one business such a pause is a stock-out, and in another it is the end. The batch's earlier pauses tell
which, through their hazard of ending at each length (Nelson, 1972).
"""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.episodes import SIDE, Sums, runs

_CLEAR = 12.0  # minus the log of the chance at which a run without sales is a pause
_LONGER = 3  # it must also be so many times as long as the series' earlier runs
_ENDLESS = 20  # the prior: so many pauses that never ended
_GONE = 0.05  # a series has stopped if less than this share of its former level is expected back


class Pauses:
    """Arrays have an entry for each run of `quiet` periods that lasted long enough to become a pause."""

    def __init__(self, quiet: Flags, sold: Floats, exposure: Floats, noise: Floats, almanac: Almanac) -> None:
        self._almanac, self._least = almanac, max(SIDE[almanac.frequency] // 2, 3)
        first, end, series = runs(quiet)
        kept = (_LONGER * (end - first) > self._least) & (first > 0)
        first, end, series = first[kept], end[kept], series[kept]
        self._sums = Sums(sold, exposure, series)
        lost = self._sums(first, end, series)[1]
        floor = series * (lost.max(initial=0) + 1)  # keeps one series' runs from counting for the next
        longest = (np.maximum.accumulate(np.append(0, lost + floor))[:-1] - floor).clip(0)
        units, before = self._sums(first - 2 * almanac.spans.recent, first, series)
        # All sales but the first came before the run. With this much exposure in it, that is no chance.
        needed = before * np.expm1(_CLEAR / np.maximum(units / noise[series] - 1, 0.1))
        needed = np.maximum(needed, _LONGER * longest)
        kept = (lost > needed) & (units > 0)
        self._first, self._end, self._series = first[kept], end[kept], series[kept]
        self._needed, self._former = needed[kept], units[kept] / before[kept]

    def applied(self, levels: Floats, origins: Indices) -> tuple[Floats, Flags]:
        """Mend the `levels` (origins x horizon x series). Also flag what has stopped at the first origin."""
        first, series, at = self._first, self._series, origins[:, None]
        origin, run = np.nonzero((first + self._least <= at) & (at <= self._end))
        paused = self._sums(first[run], origins[origin], series[run])[1] > self._needed[run]
        origin, run, steps = origin[paused], run[paused], np.arange(1, levels.shape[1] + 1)
        hazard, length = self._hazard(origins[-1] + len(steps)), (origins[origin] - first[run])[:, None]
        back = -np.expm1(hazard[length] - hazard[length + steps]) * self._recovery()
        gone, cells = back.mean(1) < _GONE, (origin, slice(None), series[run])
        levels[cells] = np.maximum(levels[cells], back * self._former[run, None]) * ~gone[:, None]
        return levels, np.isin(np.arange(levels.shape[2]), series[run[gone & (origin == 0)]])

    def _hazard(self, longest: int) -> Floats:
        """For each length, the cumulative hazard of the history's pauses to have ended before it."""
        until = np.minimum(self._end, self._almanac.length)
        length, exposure = until - self._first, self._sums(self._first, until, self._series)[1]
        # A run is at risk only from the length at which it became a pause.
        entry = np.ceil(np.maximum(length * self._needed / (exposure + TINY), self._least))
        past = entry <= length
        entered, left, ended = (
            np.bincount(one.astype(np.int64), minlength=longest + 1)
            for one in (entry[past], length[past], length[past & (until < self._almanac.length)])
        )
        return np.cumulative_sum(ended / ((entered - left).cumsum() + left + _ENDLESS), include_initial=True)

    def _recovery(self) -> float:
        """The share of their former level that series sold after a pause. A stray sale may have ended it."""
        end, series, almanac = self._end, self._series, self._almanac
        units, exposure = self._sums(end, np.minimum(end + almanac.spans.recent, almanac.length), series)
        due = exposure * self._former
        return float(np.minimum(units, 2 * due).sum() / (due.sum() + TINY))
