"""What an order of any size is expected to cost, from how much of it each sample path would sell."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio


@dataclass(frozen=True)
class Stakes:
    """A row for each line. The costs are per unit."""

    need: Floats  # lines x paths, ascending: what the order must bring for its cycle not to run out
    sellable: Floats  # lines x paths: what could be sold of it before it expires or its sale ends
    shortage: Floats  # of a missed sale
    leftover: Floats  # of a unit that is left when the next order arrives, over all the cycles that it stays
    waste: Floats
    rate: Floats  # the cycle's mean demand

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, **{one.name: getattr(self, one.name)[rows] for one in fields(self)})

    def thinned(self, paths: int) -> Self:
        """The same distributions with fewer paths, to be stored."""

        def evenly(values: Floats) -> Floats:
            at = ((np.arange(paths) + 0.5) / paths * values.shape[1]).astype(np.int64)
            return np.ascontiguousarray(np.sort(values)[:, at], np.float32)

        return replace(self, need=evenly(self.need), sellable=evenly(self.sellable))

    def lost(self, units: Floats) -> Floats:
        return np.maximum(self.need - _column(units), 0).mean(1, np.float64)

    def left(self, units: Floats) -> Floats:
        return np.maximum(_column(units) - self.need, 0).mean(1, np.float64)

    def wasted(self, units: Floats) -> Floats:
        return np.maximum(_column(units) - self.sellable, 0).mean(1, np.float64)

    def cost(self, units: Floats) -> Floats:
        """Of the order's own cycle, without waste."""
        return self.shortage * self.lost(units) + self.leftover * self.left(units)

    def waste_between(self, less: Floats, more: Floats) -> Floats:
        """The cost of the waste that a larger order adds, as far as this cycle answers for it.

        A unit that keeps for several cycles may earn in each of them, so each bears a share of its risk.
        """
        wasted = self.wasted(more) - self.wasted(less)
        share = ratio(self.lost(less) - self.lost(more), (more - less - wasted).round(6), 1).clip(0, 1)
        return self.waste * wasted * share

    def gain(self, less: Floats, more: Floats) -> Floats:
        """What ordering `more` is expected to save, against ordering `less`."""
        return self.cost(less) - self.cost(more) - self.waste_between(less, more)

    def covering(self, chance: Floats) -> Floats:
        """The least order that does not run out on that share of the paths."""
        return order_statistic(self.need, chance)

    def best_chance(self) -> Floats:
        """The chance of not running out at which one more unit is expected to cost what it earns."""
        high = self.shortage / (self.shortage + self.leftover)
        if not self.waste.any() or np.isinf(self.sellable).all():
            return high
        low = np.zeros(len(high))
        for _ in range(12):  # by bisection, since the risk of waste grows with the order
            chance = (low + high) / 2
            wasted = (self.sellable < _column(self.covering(chance))).mean(1)
            risk = self.waste * wasted * ratio(1 - chance, 1 - wasted, 1).clip(0, 1)
            pays = self.shortage * (1 - chance) > self.leftover * chance + risk
            low, high = np.where(pays, chance, low), np.where(pays, high, chance)
        return low


def order_statistic(ascending: Floats, chance: Floats) -> Floats:
    """Each row's least value that is not exceeded with that `chance`."""
    rank = np.ceil((chance * ascending.shape[1]).round(6)).astype(np.int64) - 1
    return ascending[np.arange(len(rank)), rank.clip(0, ascending.shape[1] - 1)].astype(np.float64)


def _column(values: Floats) -> Floats:
    return values.astype(np.float32)[:, None]
