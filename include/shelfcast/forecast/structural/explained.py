"""A batch's sales, and the factors that explain them so far."""

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.periods import relative_lengths
from shelfcast.forecast.structural.batch import Batch, Layout
from shelfcast.forecast.structural.episodes import Episodes, sales_cap
from shelfcast.forecast.structural.shrinkage import Relatives, dispersion


class Explained:
    """`sold` and `seen` cover the history. `factor` also covers all that the fit will forecast."""

    def __init__(self, batch: Batch, layout: Layout) -> None:
        self.almanac = almanac = layout.almanac
        self.ahead = slice(almanac.length, almanac.length + layout.horizon)
        self.cap = sales_cap(batch.sold[: almanac.length])
        self.sold = np.minimum(batch.sold[: almanac.length], self.cap)
        self.seen = batch.seen[: almanac.length].copy()
        self.factor = np.ones((len(almanac.dates), len(self.cap)), np.float32)
        self.factors: dict[str, Floats] = {}  # by name, for the first horizon
        if almanac.fiscal:  # period lengths come from the calendar, not from the sales
            lengths = relative_lengths(almanac.fiscal, almanac.frequency, almanac.dates)
            self.apply("period length", self.factor * lengths[:, None])
        self._recent = slice(-max(almanac.spans.year, 60), None)  # the periods from which noise is measured
        sold, seen, expected = (one[self._recent] for one in (self.sold, self.seen, self.expected()))
        mean = sold.sum(0) / np.maximum(seen.sum(0), 1)
        self.relatives = Relatives.of(batch.families, mean, dispersion(sold, expected), batch.summed)

    def apply(self, name: str, factor: Floats) -> None:
        self.factor *= factor
        self.factors[name] = self.factors.get(name, np.float32(1)) * factor[self.ahead]

    def exposure(self) -> Floats:
        return self.factor[: self.almanac.length] * self.seen

    def expected(self) -> Floats:
        """The factors so far, times a local level."""
        expected = self.exposure()
        expected *= self.almanac.smoothed(self.sold, expected)
        return expected

    def noise(self, sold: Floats, expected: Floats) -> Floats:
        """The dispersion of the groups and then the series, as `Relatives.extend` orders them."""
        return dispersion(*(self.relatives.extend(one[self._recent]) for one in (sold, expected)))

    def evidence(self) -> tuple[Floats, Floats, Floats, Relatives]:
        """What most factors are estimated from: sales, expected sales, their noise, and the groups."""
        expected = self.expected()
        return self.sold, expected, self.noise(self.sold, expected), self.relatives

    def without(self, peaks: Episodes) -> tuple[Floats, Floats]:
        """Sales and exposure with the `peaks` masked."""
        sold, exposure = self.sold.copy(), self.exposure()
        sold[peaks.cells] = exposure[peaks.cells] = 0
        return sold, exposure

    def calm(self, peaks: Episodes) -> Floats:
        """Expected sales, from a local level that is estimated without the `peaks`."""
        return self.exposure() * self.almanac.smoothed(*self.without(peaks))
