"""Set up a shelf for each batch of lines that share their dates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.decide.orders.clock import Clock, Cycles, Timing, expiry, timings
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.packs import Packs
from shelfcast.decide.orders.shelf import Amounts, Shelf
from shelfcast.decide.orders.stock import LINE
from shelfcast.decide.orders.terms import LONGEST_LIFE

LATER_CYCLES = 4  # that a leftover is followed through
_NOISE = 1e-5  # of the demand: what sums in single precision may be off by


@dataclass(frozen=True)
class Situation:
    """All that the orders of some lines depend on."""

    lines: pl.DataFrame  # the terms and the stock
    deliveries: pl.DataFrame  # by line. Where `expires` is null, the line's shelf life decides.
    demand: Demand
    clock: Clock
    seed: int

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The lines' numbers, with NaN for null."""
        return {one.name: one.cast(pl.Float64).to_numpy() for one in self.lines if one.dtype.is_numeric()}


@dataclass(frozen=True)
class Batch:
    situation: Situation
    rows: Indices
    cycles: Cycles
    life: int  # the cycles in which a delivery can be sold; 0 if more than LONGEST_LIFE
    shelf: Shelf  # at time 0, with the open orders

    def __getitem__(self, column: str) -> Floats:
        return self.situation.columns[column][self.rows]

    @property
    def whole(self) -> Flags:
        return self.situation.demand.whole[self.rows]

    @property
    def packs(self) -> Packs:
        return Packs(self["pack_size"], self["min_order"])

    @cached_property
    def noise(self) -> Floats:
        """A shortage below this is rounding, and buys no pack. Whole units add up exactly."""
        slight = _NOISE * self.mean_until(self.cycles.arrives[1])
        return np.where(self.whole, np.minimum(slight, 0.5), slight)

    def mean_until(self, time: int) -> Floats:
        return self.situation.demand.mean_until(self.rows, self.situation.clock, time)


def batches(situation: Situation, block: slice, paths: Floats, throughout: bool) -> Iterator[Batch]:
    """The batches of one block of `paths`. With `throughout`, the cycles go on to the end of the horizon."""
    clock, rng = situation.clock, np.random.default_rng([situation.seed, block.start])
    first, last = np.searchsorted(situation.deliveries[LINE].to_numpy(), [block.start, block.stop])
    due = situation.deliveries[first:last]
    for timing, own in timings(situation.lines[block]):
        rows, longest = block.start + own, Cycles.of(clock, timing, LONGEST_LIFE + 1)
        life = int(np.searchsorted(longest.arrives, longest.expires[0])) % (LONGEST_LIFE + 1)
        followed = life * np.isnan(situation.columns["service_level"][rows]).any()
        count = max(LATER_CYCLES + 2, followed + max(followed, LATER_CYCLES) + 1)
        count = max(count, -(-clock.horizon // timing.review_period) + 1) if throughout else count
        cycles = Cycles.of(clock, timing, count)
        periods = max(clock.horizon, int(np.ceil(clock.periods(cycles.arrives[-1]))))
        line, arrives, expires, units = _deliveries(situation, rows, due, timing, cycles)
        times = [clock.time(np.arange(periods + 1)), arrives, expires, *vars(cycles).values()]
        edges = np.unique(np.concatenate(times).clip(0, times[0][-1]))
        demand = situation.demand.by_slot(
            rows, paths if len(own) == len(paths) else paths[own], clock, edges, rng
        )
        waiting, owed = (
            situation.columns[name][rows, None].astype(np.float32) for name in ("waiting", "owed")
        )
        shelf = Shelf(edges, demand, waiting, -owed)
        shelf.arriving = _by_slot(line, np.searchsorted(edges, arrives), units, len(rows), len(demand))
        shelf.expiring = _by_slot(line, np.searchsorted(edges, expires) - 1, units, len(rows), len(demand))
        yield Batch(situation, rows, cycles, life, shelf)


def _deliveries(
    situation: Situation, rows: Indices, due: pl.DataFrame, timing: Timing, cycles: Cycles
) -> tuple[Indices, Indices, Indices, Floats]:
    """Each delivery's place among the `rows`, its arrival, its expiry and its units."""
    own = due.filter(np.isin(due[LINE].to_numpy(), rows))
    line, arrives, units = (
        np.searchsorted(rows, own[LINE]),
        own["arrives"].to_numpy(),
        own["units"].to_numpy(),
    )
    expires = own["expires"].fill_null(-1).to_numpy()
    if (undated := situation.columns["undated"][rows]).any():
        times, shares = _earlier_arrivals(situation, rows, cycles)
        line, arrives = (
            np.append(line, np.arange(len(rows)).repeat(len(times))),
            np.append(arrives, np.tile(times, len(rows))),
        )
        units, expires = (
            np.append(units, undated[:, None] * shares),
            np.append(expires, np.full(shares.size, -1)),
        )
    return line, arrives, np.where(expires < 0, expiry(situation.clock, timing, arrives), expires), units


def _earlier_arrivals(situation: Situation, rows: Indices, cycles: Cycles) -> tuple[Indices, Floats]:
    """When open orders without a date arrive, and lines x times: which share of them.

    They are taken to be one for each cycle before this order's, in proportion to that cycle's demand.
    """
    clock = situation.clock
    first, following = map(float, clock.periods(cycles.arrives[:2]))
    times = np.unique(clock.time(np.arange(first, -1e-9, first - following)))
    if len(times) < 2:
        return np.zeros(1, np.int64), np.ones((len(rows), 1))
    demand = np.diff(np.column_stack([situation.demand.mean_until(rows, clock, time) for time in times]))
    return times[:-1], ratio(demand, demand.sum(1, keepdims=True), 1 / demand.shape[1])


def _by_slot(line: Indices, slot: Indices, units: Floats, lines: int, slots: int) -> Amounts:
    inside, amounts = slot < slots, np.zeros((slots, lines, 1), np.float32)
    np.add.at(amounts[..., 0], (slot[inside], line[inside]), units[inside])
    return {int(one): amounts[one] for one in np.unique(slot[inside])}
