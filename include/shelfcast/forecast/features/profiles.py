"""Seasonal profiles, and the closed-form forecast they give at any origin."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, coalesce, observed_mean, ratio
from shelfcast.core.config import Frequency
from shelfcast.core.periods import SPANS
from shelfcast.forecast.features.running import Means, at

CYCLES: dict[Frequency, tuple[int, ...]] = {"hourly": (24, 168), "daily": (7,)}
_YEARS = 4


class Profiles:
    """For rows that forecast `origins + steps`, from the periods before `origins`."""

    def __init__(
        self, demand: Floats, frequency: Frequency, rows: Indices, origins: Indices, steps: Indices
    ) -> None:
        self._demand, self._rows, self._origins, self._steps = demand, rows, origins, steps
        self._cycles, self._spans = CYCLES.get(frequency, ()), SPANS[frequency]
        self.means = Means(demand, rows)
        self.recent = self.means.before(origins, self._spans.recent)
        self._reach = self._spans.year // 52 * 3 // 2

    def same_slot(self, cycle: int, count: int) -> Floats:
        """Rows x count: the target's weekday (or hour, or week of the year) in the latest cycles."""
        latest = self._origins + self._steps % cycle - cycle
        return np.stack([at(self._demand, self._rows, latest - cycle * n) for n in range(count)], 1)

    def years_back(self, years: int) -> tuple[Floats, Floats, Floats]:
        """From `years` ago: the demand in the target period, the mean around it, and the base rate before the
        origin."""
        back = self._spans.year * (self._steps // self._spans.year + years)
        target = self._origins + self._steps - back
        around = self.means.before(np.minimum(target + self._reach + 1, self._origins), 2 * self._reach + 1)
        before = self.means.before(self._origins - back, self._spans.recent)
        return at(self._demand, self._rows, target), around, before

    def yearly_change(self) -> tuple[Floats, Floats]:
        """Seasonal indices from earlier years: the target period's demand and the mean around it, each
        divided by the base rate before the origin."""
        totals = np.zeros((3, len(self._rows)))
        for years in range(1, min(self._demand.shape[1] // self._spans.year + 1, _YEARS) + 1):
            then = np.stack(self.years_back(years))
            totals += 0.75**years * np.where(np.isfinite(then).all(0), then, 0)
        return ratio(totals[0], totals[2]), ratio(totals[1], totals[2])

    def forecast(self, yearly_change: Floats) -> Floats:
        """The recent mean, times the yearly and weekly profiles."""
        forecast = self.recent * coalesce(yearly_change, np.ones(1))
        for cycle in self._cycles[-1:]:
            slot = observed_mean(self.same_slot(cycle, 8))
            forecast = forecast * coalesce(
                ratio(slot, self.means.before(self._origins, 8 * cycle)), np.ones(1)
            )
        return forecast
