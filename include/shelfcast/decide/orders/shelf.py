"""The simulation of the shelf. Orders, projections and replays all run it.

Time is cut into slots. In each, deliveries arrive, then demand is served, and then what has expired is thrown
away. What expires first is sold first. Amounts are arrays of lines x paths, or of lines x 1 where all paths
agree. None is changed in place, so a copy of a shelf is cheap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices

Amounts = dict[int, Floats]  # by slot; a slot that is missing has none


@dataclass(frozen=True)
class Passed:
    """What happened over a stretch of time."""

    lost: Floats
    wasted: Floats
    short: Floats  # the least delivery at its start that would have served all demand


@dataclass
class Shelf:
    edges: Indices  # the time at which each slot begins, and at which the last one ends
    demand: Sequence[Floats]
    waiting: Floats  # how much unserved demand may wait for a delivery: 0 if it is lost
    stock: Floats  # negative while units are owed
    slot: int = 0  # the next to be simulated
    arriving: Amounts = field(default_factory=dict)
    expiring: Amounts = field(default_factory=dict)
    fresh: Floats | float = 0.0  # all that has arrived and not yet expired, whether it was sold or not
    opening: Amounts = field(default_factory=dict)  # the stock before each slot that has been simulated

    def copy(self) -> Self:
        return replace(
            self, arriving=dict(self.arriving), expiring=dict(self.expiring), opening=dict(self.opening)
        )

    def slot_at(self, time: int) -> int:
        return int(np.searchsorted(self.edges, time))

    def stock_at(self, time: int) -> Floats:
        """The stock at a time that has been reached, before that time's deliveries."""
        return self.opening.get(self.slot_at(time), self.stock)

    def deliver(self, units: Floats, arrives: int, expires: int) -> None:
        for amounts, slot in (
            (self.arriving, self.slot_at(arrives)),
            (self.expiring, self.slot_at(expires) - 1),
        ):
            if slot < len(self.demand):
                amounts[slot] = amounts[slot] + units if slot in amounts else units

    def until(self, time: int) -> Passed:
        """Simulate the slots up to `time`."""
        nothing: Floats = np.zeros((len(self.stock), 1), np.float32)
        lost = wasted = short = nothing
        owing = self.waiting.any() or self.stock.min(initial=0) < 0
        for slot in range(self.slot, min(self.slot_at(time), len(self.demand))):
            self.opening[slot] = stock = self.stock
            if (units := self.arriving.get(slot)) is not None:
                stock, self.fresh = stock + units, self.fresh + units
            unlimited = stock - self.demand[slot]
            stock = np.maximum(unlimited, np.minimum(stock, -self.waiting) if owing else 0)
            lost = lost + (stock - unlimited)
            short = np.maximum(short, lost - np.minimum(stock, 0)) if owing else lost
            if (units := self.expiring.get(slot)) is not None:
                # The oldest was sold first, so whatever exceeds the fresh deliveries has expired.
                self.fresh = np.maximum(self.fresh - units, 0)
                kept = np.minimum(stock, self.fresh)
                stock, wasted = kept, wasted + (stock - kept)
            self.stock, self.slot = stock, slot + 1
        return Passed(lost, wasted, short)
