"""The orders after this one, and what a unit that is left over now will cost before they absorb it."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from shelfcast.core.arrays import Floats, ratio
from shelfcast.decide.orders.shelf import Passed, Shelf
from shelfcast.decide.orders.shelves import LATER_CYCLES, Batch
from shelfcast.decide.orders.stakes import Stakes, order_statistic


def with_later_orders(
    batch: Batch, shelf: Shelf, units: Floats, chance: Floats, in_packs: bool
) -> Iterator[tuple[Floats, Passed]]:
    """Deliver `units` to a shelf that stands at their arrival, and go on ordering on every path.

    Yields each cycle's order and outcome. A later order knows only the stock and the open orders of its path
    when it is placed. It is a linear function of their sum, set so that its cycle has that `chance` of not
    running out.
    """
    cycles, packs = batch.cycles, batch.packs
    in_packs = in_packs and bool((packs.smallest != 1).any() or not batch.whole.all())
    orders = [units.astype(np.float32)[:, None]]
    for number, end in enumerate(cycles.arrives[1:]):
        if number:
            placed = cycles.placed[number]
            open_ = (one for one, due in zip(orders, cycles.arrives, strict=False) if due >= placed)
            without = shelf.copy()
            passed = without.until(min(end, cycles.expires[number]))
            excess = passed.short - (passed.short <= 0) * (without.stock + passed.wasted)
            order = _foreseen(excess, sum(open_, shelf.stock_at(placed)), chance)
            order = np.where(batch.whole[:, None], order.round(), order)
            orders.append(packs.up(order - batch.noise[:, None]).astype(np.float32) if in_packs else order)
        shelf.deliver(orders[-1], cycles.arrives[number], cycles.expires[number])
        yield orders[-1], shelf.until(end)


def _foreseen(excess: Floats, position: Floats, chance: Floats) -> Floats:
    """The `chance` quantile of the `excess` demand, given the `position`, by linear regression."""
    position = np.broadcast_to(position - position.mean(1, keepdims=True), excess.shape)
    slope = ratio(np.vecdot(position, excess), np.vecdot(position, position), 0).clip(-1, 0)
    explained = slope.astype(np.float32)[:, None] * position
    rest = order_statistic(np.sort(excess - explained), chance).astype(np.float32)
    return np.maximum(explained + rest[:, None], 0)


def _cycle_costs(
    batch: Batch, shelf: Shelf, stakes: Stakes, units: Floats, chance: Floats, in_packs: bool
) -> Iterator[Floats]:
    """The expected cost of each cycle, from this order's on."""
    own, holding, cost = shelf.copy(), np.nan_to_num(batch["holding_cost"]), np.nan_to_num(batch["cost"])
    for _, passed in with_later_orders(batch, own, units, chance, in_packs):
        left, wasted = np.maximum(own.stock, 0).mean(1), passed.wasted.mean(1)
        yield stakes.shortage * passed.short.mean(1) + holding * (left + wasted) + cost * wasted


def leftover_of_durables(batch: Batch, shelf: Shelf, stakes: Stakes) -> Floats:
    """What a leftover costs in all. `stakes.leftover` is its cost for one cycle.

    The next orders are placed before anybody knows that it is left, and they cannot be less than nothing. So
    it stays longer the longer the lead time is, and after a promotion or a season. The cost is measured by
    simulating the later cycles after a larger order and after a smaller one.
    """
    chance = stakes.best_chance
    larger = stakes.covering(chance)
    smaller = np.maximum(np.minimum(stakes.covering(chance**2), larger - batch.whole), 0)

    def later(units: Floats) -> Floats:
        costs = _cycle_costs(batch, shelf, stakes, units, chance, in_packs=False)
        return np.sum(list(itertools.islice(costs, 1, LATER_CYCLES + 1)), 0)

    more = ratio(later(larger) - later(smaller), stakes.left(larger) - stakes.left(smaller), 0)
    return stakes.leftover + np.maximum(more, 0)


def leftover_of_perishables(batch: Batch, shelf: Shelf, stakes: Stakes) -> Floats:
    """The same for goods that keep for a few cycles, where a leftover also makes later deliveries expire.

    That cost rises too steeply to be measured between two orders, so the best chance of not running out is
    searched for. First comes the chance that costs least once the opening stock has gone, if all orders have
    it. This order may then depart from it.
    """
    cycles = batch.life + max(batch.life, LATER_CYCLES)

    def cost(own: Floats, later: Floats, first: int) -> Floats:
        units = batch.packs.up(stakes.covering(special.expit(own)) - batch.noise)
        costs = _cycle_costs(batch, shelf, stakes, units, special.expit(later), in_packs=True)
        return np.sum(list(itertools.islice(costs, first, cycles)), 0)

    start = np.log(stakes.shortage / (stakes.leftover + np.nan_to_num(batch["cost"]) / batch.life**2 + 1e-9))
    usual = _least(lambda odds: cost(odds, odds, batch.life), start, (1.6, 0.8, 0.4))
    return stakes.shortage * np.exp(-_least(lambda odds: cost(odds, usual, 0), usual, (1, 0.5)))


def _least(cost: Callable[[Floats], Floats], log_odds: Floats, moves: tuple[float, ...]) -> Floats:
    """For each line, try each move up and down in turn, and keep what costs less."""
    least = cost(log_odds)
    for move in moves:
        for tried in (log_odds - move, log_odds + move):
            found = cost(tried)
            log_odds, least = np.where(found < least, tried, log_odds), np.minimum(found, least)
    return log_odds
