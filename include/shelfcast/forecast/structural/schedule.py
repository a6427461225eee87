"""At which origins the structural model forecasts, and at which of them its factors are refitted.

Between fits only the level is updated. Budgets are counts, not seconds, so results repeat on any machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Indices
from shelfcast.core.panel import Panel

_FITTED_CELLS, _FORECAST_CELLS = 200_000_000, 40_000_000  # nodes x periods, and nodes x origins x horizon
_FITS, _ORIGINS = (2, 12), (12, 400)  # the fewest and the most, beside those of the windows
# In years: the history that the cutoff's fit sees, the history that an earlier fit sees, and how far back the
# origins go.
_YEARS, _YEARS_IF_LARGE = (6, 6, 4), (3.2, 2.2, 2)
_LEAST_PERIODS = 60


@dataclass(frozen=True)
class Schedule:
    fits: list[int]
    origins: Indices
    longest: int  # the most periods that the cutoff's fit sees
    longest_earlier: int

    def history(self, origin: int) -> int:
        return self.longest if origin == self.fits[-1] else self.longest_earlier

    def served(self, origin: int) -> Indices:
        """The indices of the origins from this one up to the next fit."""
        end = min((one for one in self.fits if one > origin), default=np.inf)
        return np.flatnonzero((self.origins >= origin) & (self.origins < end))


def schedule(panel: Panel, nodes: int, live: int, windows: Sequence[int]) -> Schedule:
    """Choose the origins and the fits. If a fit per backtest window exceeds the budget, they share one.

    `nodes` and `live` are counts over all partitions, so that every partition gets the same origins.
    """
    spans, length = panel.spans, windows[-1]
    affordable = _FITTED_CELLS // (max(live, 1) * min(length, periods_in(panel, _YEARS[0]))) - len(windows)
    large = affordable < _FITS[0]
    *histories, record = (periods_in(panel, years) for years in (_YEARS_IF_LARGE if large else _YEARS))
    earliest = min(max(length - record, min(spans.recent, length // 3), 2), windows[0])

    def spaced(count: int, limits: tuple[int, int], least: int) -> Indices:
        return np.arange(earliest, length, max(-(-(length - earliest) // np.clip(count, *limits)), least))

    if large:
        # The first fit is early, to give the global models many origins to train on, but if possible after a
        # full year, so that it knows the seasons.
        known = spans.year if earliest < spans.year < windows[0] - spans.recent else earliest
        fits = np.unique([known, windows[0], length])
    else:
        fits = np.union1d(windows, spaced(affordable, _FITS, spans.recent // 6 + 1))
    origins = spaced(_FORECAST_CELLS // (nodes * panel.horizon), _ORIGINS, 1)
    return Schedule(fits.tolist(), np.unique([*fits, *windows, *origins[origins >= fits[0]]]), *histories)


def periods_in(panel: Panel, years: float) -> int:
    """How many periods stand for `years` of history: half as many for hourly data, and never under 60."""
    return max(int(years * panel.spans.year) // (2 if panel.frequency == "hourly" else 1), _LEAST_PERIODS)
