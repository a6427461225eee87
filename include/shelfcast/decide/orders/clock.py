"""When orders are placed, arrive and expire. A time is a number of hours since the horizon began."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Frequency
from shelfcast.core.periods import Instants

DAY = 24
NEVER = 2**40
_REPEATED = {"hourly": 24, "daily": 7}  # periods


@dataclass(frozen=True)
class Clock:
    frequency: Frequency
    start: np.datetime64
    edges: Indices  # the time at which each period of the horizon begins, and at which the last one ends

    @classmethod
    def of(cls, frequency: Frequency, edges: Instants) -> Self:
        hours = edges.astype("datetime64[h]")
        return cls(frequency, hours[0], (hours - hours[0]).astype(np.int64))

    @property
    def horizon(self) -> int:
        return len(self.edges) - 1

    @property
    def tick(self) -> int:
        """The finest difference between two times."""
        return 1 if self.frequency == "hourly" else DAY

    def time(self, periods: ArrayLike) -> Indices:
        """The time after so many periods, which may lie outside the horizon."""
        inside = np.clip(periods, 0, self.horizon)
        beyond = np.subtract(periods, inside) * self.edges[-1] / self.horizon
        hours = np.interp(inside, np.arange(self.horizon + 1), self.edges) + beyond
        return np.round(hours / self.tick).astype(np.int64) * self.tick

    def periods(self, time: ArrayLike) -> Floats:
        inside = np.clip(time, 0, self.edges[-1])
        beyond = np.subtract(time, inside) * self.horizon / self.edges[-1]
        return np.interp(inside, self.edges, np.arange(self.horizon + 1)) + beyond

    def after(self, time: ArrayLike, periods: ArrayLike, days: ArrayLike) -> Indices:
        return self.time(self.periods(time) + np.asarray(periods)) + DAY * np.asarray(days, np.int64)

    def since_start(self, instants: Instants) -> Indices:
        """Each instant's time, rounded down to a tick."""
        hours = (instants.astype("datetime64[h]") - self.start).astype(np.int64)
        return hours // self.tick * self.tick

    def instants(self, time: ArrayLike) -> Instants:
        return (self.start + np.asarray(time).astype("timedelta64[h]")).astype("datetime64[ms]")

    def stand_in(self, period: int) -> int:
        """The forecast period that stands for one past the horizon: the last of its weekday or hour."""
        season = _REPEATED.get(self.frequency, 1)
        season = season if season <= self.horizon else 1
        return period if period < self.horizon else self.horizon - season + (period - self.horizon) % season

    def next_on(self, time: int, weekdays: int) -> int:
        """The first time from `time` on that falls on one of the `weekdays`, whose lowest bit is Monday."""
        instant = self.start + np.timedelta64(time, "h")
        day = instant.astype("datetime64[D]")
        wait = next(n for n in range(7) if not weekdays or weekdays >> (day.item().weekday() + n) % 7 & 1)
        return time + int((day + wait - instant).astype(np.int64)) if wait else time


class Timing(NamedTuple):
    """The terms that decide a line's dates. A span is given in periods or in days, and the other is 0."""

    review_period: int
    order_days: int
    lead_time: int
    lead_time_days: int
    shelf_life: int
    shelf_life_days: int


@dataclass(frozen=True)
class Cycles:
    """The times of this order and of those after it. A cycle lasts from one arrival to the next."""

    placed: Indices
    arrives: Indices
    expires: Indices

    @classmethod
    def of(cls, clock: Clock, timing: Timing, count: int) -> Self:
        placed, review = [clock.next_on(0, timing.order_days)], timing.review_period
        while len(placed) < count:
            # An order needs a run before it, so two order days within one review period count as one.
            run = int(clock.time(review * (clock.periods(placed[-1]) // review + 1)))
            placed.append(clock.next_on(max(run, placed[-1] + clock.tick), timing.order_days))
        arrives = clock.after(placed, timing.lead_time, timing.lead_time_days)
        return cls(np.array(placed), arrives, expiry(clock, timing, arrives))


def expiry(clock: Clock, timing: Timing, arrives: Indices) -> Indices:
    if timing.shelf_life or timing.shelf_life_days:
        return clock.after(arrives, timing.shelf_life, timing.shelf_life_days)
    return np.full(np.shape(arrives), NEVER)


def timings(lines: pl.DataFrame) -> Iterator[tuple[Timing, Indices]]:
    """Each distinct timing, with the rows of the `lines` that have it."""
    terms = lines.select(Timing._fields).cast(pl.Int64).with_row_index("_row")
    for *timing, rows in terms.group_by(Timing._fields, maintain_order=True).agg("_row").iter_rows():
        yield Timing(*timing), np.array(rows)
