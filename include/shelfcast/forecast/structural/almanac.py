"""The calendar of one fit, with the matrices for summing and smoothing over time that all series share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.events import Event
from shelfcast.core.periods import SPANS, Instants, Spans, fiscal_days

TINY = np.float32(1e-20)  # keeps 0 / 0 at zero
# The number of periods between the knots of the local level's spline.
_KNOTS: dict[Frequency, int] = {"hourly": 336, "daily": 28, "weekly": 8, "monthly": 12, "quarterly": 6}
_MONTHS = {"monthly": 1, "quarterly": 3}


@dataclass(frozen=True)
class Slots:
    """Each period's place in a cycle, such as its weekday."""

    slot: Indices  # for the history and the future
    count: int
    summing: sparse.csr_matrix  # (occurrence, slot) x history

    def sums(self, values: Floats) -> Floats:
        """Sum the history by slot within each occurrence. Returns occurrences x slots x series."""
        return (self.summing @ values).reshape(-1, self.count, values.shape[1])


@dataclass(frozen=True)
class Almanac:
    frequency: Frequency
    dates: Instants  # the history, then all that the fit will forecast
    length: int  # of the history
    events: list[Event]
    fiscal: Fiscal | None = None

    @property
    def spans(self) -> Spans:
        return SPANS[self.frequency]

    @property
    def per_day(self) -> int:
        """The number of periods in a day, or 0 for weekly and longer periods."""
        return {"hourly": 24, "daily": 1}.get(self.frequency, 0)

    @cached_property
    def days(self) -> tuple[Instants, Instants]:
        """Each period's first day, and the day after its last."""
        if self.fiscal:
            return fiscal_days(self.fiscal, self.frequency, self.dates)
        if months := _MONTHS.get(self.frequency):  # a month may be labelled by any of its days
            first = self.dates.astype("datetime64[M]")
            return first.astype("datetime64[D]"), (first + months).astype("datetime64[D]")
        first = self.dates.astype("datetime64[D]")
        return first, first + (7 if self.frequency == "weekly" else 1)

    def share(self, periods: Indices, first: Instants, end: Instants) -> Floats:
        """How much of each period lies in the days from `first` up to `end`."""
        begins, ends = (one[periods] for one in self.days)
        overlap = (np.minimum(ends, end) - np.maximum(begins, first)) / (ends - begins)
        return np.maximum(overlap, 0).astype(np.float32)

    def slots(self, slot: Indices, occurrence: Indices, since: int = 0) -> Slots:
        """Group the history from period `since` by each period's `slot` and `occurrence` number."""
        periods, count = np.arange(max(since, 0), self.length), int(slot.max()) + 1
        occurrence = occurrence[periods] - occurrence[periods].min()
        rows, ones = occurrence * count + slot[periods], np.ones(len(periods), np.float32)
        shape = (occurrence.max() + 1) * count, self.length
        return Slots(slot, count, sparse.csr_matrix((ones, (rows, periods)), shape))

    def smoothed(self, values: Floats, weight: Floats) -> Floats:
        """Return a local level: smoothed `values` divided by smoothed `weight`.

        It follows seasons and trends, but not single weeks. The arrays may cover only the end of the history.
        """
        spread, gather = self._hats(len(values))
        level = spread @ (gather @ values)
        level /= spread @ (gather @ weight + TINY)
        return level

    def _hats(self, length: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return a linear B-spline basis (periods x knots) with evenly spaced knots, and its transpose."""
        if length not in self._cache:
            knots = max(round(length / _KNOTS[self.frequency]), 1)
            place = np.linspace(0, knots, length + 2)[1:-1]
            left, periods = place.astype(np.int64), np.arange(length)
            weights = np.concatenate([1 - place + left, place - left]).astype(np.float32)
            hats = sparse.csr_matrix((weights, (np.tile(periods, 2), np.concatenate([left, left + 1]))))
            self._cache[length] = hats, hats.T.tocsr()
        return self._cache[length]

    @cached_property
    def _cache(self) -> dict[int, tuple[sparse.csr_matrix, sparse.csr_matrix]]:
        return {}
