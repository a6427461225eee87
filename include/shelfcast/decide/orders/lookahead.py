"""The orders after this one, and what a unit that is left over now will cost before they absorb it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.decide.orders.clock import Cycles
from shelfcast.decide.orders.shelf import Passed, Shelf
from shelfcast.decide.orders.stakes import Stakes, order_statistic

LATER_CYCLES = 3  # that a leftover is followed through


def with_later_orders(
    shelf: Shelf, cycles: Cycles, units: Floats, chance: Floats, whole: Flags, pack: Floats | None = None
) -> Iterator[tuple[Floats, Passed]]:
    """Deliver `units` to a shelf that stands at their arrival, and go on ordering on every path.

    Yields each cycle's order and outcome. A later order knows only the stock and the open orders of its path
    when it is placed. It is a linear function of their sum, set so that its cycle has that `chance` of not
    running out.
    """
    orders = [units.astype(np.float32)[:, None]]
    for number, end in enumerate(cycles.arrives[1:]):
        if number:
            placed = cycles.placed[number]
            open_ = (one for one, due in zip(orders, cycles.arrives, strict=False) if due >= placed)
            without = shelf.copy()
            passed = without.until(min(end, cycles.expires[number]))
            excess = passed.short - (passed.short <= 0) * (without.stock + passed.wasted)
            order = _foreseen(excess, sum(open_, shelf.stock_at(placed)), chance)
            order = np.where(whole[:, None], order.round(), order)
            if pack is not None:
                order = (np.ceil(order / pack[:, None]) * pack[:, None]).astype(np.float32)
            orders.append(order)
        shelf.deliver(orders[-1], cycles.arrives[number], cycles.expires[number])
        yield orders[-1], shelf.until(end)


def _foreseen(excess: Floats, position: Floats, chance: Floats) -> Floats:
    """The `chance` quantile of the `excess` demand, given the `position`, by linear regression."""
    position = np.broadcast_to(position - position.mean(1, keepdims=True), excess.shape)
    slope = ratio(np.vecdot(position, excess), np.vecdot(position, position), 0).clip(-1, 0)
    explained = slope.astype(np.float32)[:, None] * position
    rest = order_statistic(np.sort(excess - explained), chance).astype(np.float32)
    return np.maximum(explained + rest[:, None], 0)


def with_leftover_cost(shelf: Shelf, cycles: Cycles, stakes: Stakes, whole: Flags) -> Stakes:
    """Add what a leftover costs in later cycles to `stakes.leftover`, which is the cost of one cycle.

    The next orders are placed before anybody knows that it is left, and they cannot be less than nothing. So
    it stays longer the longer the lead time is, and after a promotion or a season. The cost is measured by
    simulating the later cycles after a larger order and after a smaller one.
    """
    holding, chance = stakes.leftover, stakes.best_chance()
    larger = stakes.covering(chance)
    smaller = np.maximum(np.minimum(stakes.covering(chance**2), larger - whole), 0)

    def later_cost(units: Floats) -> Floats:
        own, total = shelf.copy(), np.zeros(len(units))
        outcomes = itertools.islice(with_later_orders(own, cycles, units, chance, whole), LATER_CYCLES + 1)
        for number, (_, passed) in enumerate(outcomes):
            wasted = passed.wasted.mean(1)
            total += stakes.waste * wasted
            if number:
                total += stakes.shortage * passed.short.mean(1)
                total += holding * (np.maximum(own.stock, 0).mean(1) + wasted)
        return total

    more = later_cost(larger) - later_cost(smaller)
    if cycles.expires[0] <= cycles.arrives[LATER_CYCLES + 1]:  # the stakes have the order's own waste already
        more -= stakes.waste_between(smaller, larger)
    per_unit = ratio(more, stakes.left(larger) - stakes.left(smaller), 0)
    return replace(stakes, leftover=holding + np.maximum(per_unit, 0))
