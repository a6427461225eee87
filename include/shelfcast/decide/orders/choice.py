"""Choose the order of each line in a batch: by its expected cost where costs are given, and otherwise by the
service level."""

from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Flags, Floats, coalesce, ratio
from shelfcast.decide.orders.lookahead import leftover_of_durables, leftover_of_perishables
from shelfcast.decide.orders.shelf import Shelf
from shelfcast.decide.orders.shelves import Batch
from shelfcast.decide.orders.stakes import Stakes, order_statistic


def weigh(batch: Batch, shelf: Shelf) -> tuple[Stakes, Floats]:
    """The stakes of an order to a `shelf` that stands at its arrival, and its chance of not running out."""
    cycles, level = batch.cycles, batch["service_level"]
    shortage = coalesce(batch["shortage_cost"], coalesce(batch["cost"], np.ones(len(level))))
    one_cycle = np.nan_to_num(batch["holding_cost"]) + np.nan_to_num(batch["cost"]) * (batch.life == 1)
    without = shelf.copy()
    need = np.sort(without.until(min(cycles.arrives[1], cycles.expires[0])).short)
    later = [units for slot, units in without.arriving.items() if slot >= without.slot]
    stakes = Stakes(
        need,
        np.sort(_sellable(batch, shelf)),
        shortage,
        # A service level says what a leftover costs, beside a missed sale.
        leftover=coalesce(shortage * (1 - level) / level, one_cycle),
        rate=batch.mean_until(cycles.arrives[1]) - batch.mean_until(cycles.arrives[0]),
        spare=sum(later, np.maximum(without.stock, 0)).mean(1, np.float64),
    )
    if (weighed := _is_weighed(batch)).any() and batch.life != 1:
        leftover = (leftover_of_perishables if batch.life else leftover_of_durables)(batch, shelf, stakes)
        stakes = replace(stakes, leftover=np.where(weighed, leftover, stakes.leftover))
    return stakes, coalesce(level, stakes.best_chance)


def _is_weighed(batch: Batch) -> Flags:
    """Whether later cycles' costs count. Where demand waits, the next order makes up for any leftover."""
    return np.isnan(batch["service_level"]) & (np.isfinite(batch["waiting"]) | (batch.life > 0))


def wanted_units(batch: Batch, stakes: Stakes, chance: Floats) -> Floats:
    """The order that has this `chance` of not running out, before packs and minimums."""
    units, by_cost = stakes.covering(chance), np.isnan(batch["service_level"])
    # A slow seller's chance rises in large steps. Always taking the step above a service level would
    # overshoot it across the range, so the nearer one is taken.
    more = np.ceil(units - batch.noise)
    above, below = ((stakes.need <= (one + batch.noise)[:, None]).mean(1) for one in (more, more - 1))
    nearer = (below > 0) & (chance - below < above - chance - 1e-9)
    units = np.where(nearer & batch.whole & ~by_cost & np.isfinite(batch["waiting"]), more - 1, units)
    if not batch.life:  # its end may lie past the cycles that were simulated
        pays = stakes.shortage / (stakes.shortage + np.nan_to_num(batch["cost"]))
        units = np.where(by_cost, np.minimum(units, order_statistic(stakes.sellable, pays)), units)
    return np.where(units > batch.noise, units, 0)


def permitted(batch: Batch, stakes: Stakes, wanted: Floats) -> Floats:
    """Round the `wanted` units to whole packs and to the minimum: up, or down if that costs less."""
    more = batch.packs.up(wanted - batch.noise)
    if batch.life > 1 or not (weighed := _is_weighed(batch)).any():  # that search has rounded up already
        return more
    less = batch.packs.down(more - batch["pack_size"])
    gain = stakes.cost(less) - stakes.cost(more)
    if not batch.life:
        # A large pack costs most in its first cycle, and less as it sells. Judged by that cycle alone, a slow
        # seller's pack would never be bought. So for demand that would be lost, it is judged by its average
        # cost over the levels that the stock will pass through.
        lowest = less + np.minimum(more - less, 1)
        average = np.mean([stakes.cost(level) for level in np.linspace(lowest, more, 7)[1::2]], 0)
        lost = ratio(stakes.lost(less), stakes.rate, 0).clip(0, 1)
        gain += lost * np.maximum(stakes.cost(more) - average, 0)
    return np.where(weighed & (gain <= 0), less, more)


def _sellable(batch: Batch, shelf: Shelf) -> Floats:
    """What could be sold of the order before it expires or its sale ends."""
    demand, clock, expires = batch.situation.demand, batch.situation.clock, batch.cycles.expires[0]
    ending, end = demand.ending[batch.rows, None], int(shelf.edges[-1])
    if not (perishes := batch["shelf_life"][0] + batch["shelf_life_days"][0] > 0) and not ending.any():
        return np.full((len(batch.rows), 1), np.inf, np.float32)
    without = shelf.copy()
    sellable = without.until(expires).short
    if expires > end:  # past the paths, sales go on at their mean
        rate = demand.mean[batch.rows].mean(1, keepdims=True) * (clock.periods(expires) - clock.periods(end))
        later = np.maximum(rate - np.maximum(without.stock, 0), 0) if perishes else np.inf
        sellable = sellable + np.where(ending, 0, later).astype(np.float32)
    return sellable
