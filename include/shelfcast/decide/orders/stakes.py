"""What an order of any size is expected to cost, from how much of it each sample path would sell."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices


@dataclass(frozen=True)
class Stakes:
    """A row for each line. The costs are per unit."""

    need: Floats  # lines x paths, ascending: what the order must bring for its cycle not to run out
    sellable: Floats  # lines x paths, ascending: what could be sold before it expires or its sale ends
    shortage: Floats  # of a missed sale
    leftover: Floats  # of a unit that is left when the next order arrives, over all the time that it stays
    rate: Floats  # the cycle's mean demand
    spare: Floats  # the stock that is left after the cycle, and the open orders that come later

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, **{one.name: getattr(self, one.name)[rows] for one in fields(self)})

    def thinned(self, paths: int) -> Self:
        """The same distributions with fewer paths, to be stored."""

        def evenly(values: Floats) -> Floats:
            at = ((np.arange(paths) + 0.5) / paths * values.shape[1]).astype(np.int64)
            return np.ascontiguousarray(values[:, at], np.float32)

        return replace(self, need=evenly(self.need), sellable=evenly(self.sellable))

    def lost(self, units: Floats) -> Floats:
        return np.maximum(self.need - _column(units), 0).mean(1, np.float64)

    def left(self, units: Floats) -> Floats:
        return np.maximum(_column(units) - self.need, 0).mean(1, np.float64)

    def cost(self, units: Floats) -> Floats:
        return self.shortage * self.lost(units) + self.leftover * self.left(units)

    def covering(self, chance: Floats) -> Floats:
        """The least order that does not run out on that share of the paths."""
        return order_statistic(self.need, chance)

    @property
    def best_chance(self) -> Floats:
        """The chance of not running out at which one more unit is expected to cost what it earns."""
        return np.minimum(self.shortage / (self.shortage + self.leftover), 1 - 1 / self.need.shape[1])


def order_statistic(ascending: Floats, chance: Floats) -> Floats:
    """Each row's least value that is not exceeded with that `chance`."""
    rank = np.ceil((chance * ascending.shape[1]).round(6)).astype(np.int64) - 1
    return ascending[np.arange(len(rank)), rank.clip(0, ascending.shape[1] - 1)].astype(np.float64)


def _column(values: Floats) -> Floats:
    return values.astype(np.float32)[:, None]
