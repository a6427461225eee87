"""Choose the order of each line in a batch: by its expected cost where costs are given, and otherwise by the
service level."""

from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Floats, coalesce, ratio
from shelfcast.decide.orders.lookahead import with_leftover_cost
from shelfcast.decide.orders.shelf import Shelf
from shelfcast.decide.orders.shelves import Batch
from shelfcast.decide.orders.stakes import Stakes

_NOISE = 1e-5  # of the demand: what sums in single precision may be off by


def noise(batch: Batch) -> Floats:
    """A shortage below this is rounding, and buys no pack. Whole units add up exactly."""
    demand = batch.mean_until(batch.cycles.arrives[1])
    return np.where(
        batch.situation.demand.whole[batch.rows], np.minimum(_NOISE * demand, 0.5), _NOISE * demand
    )


def weigh(batch: Batch, shelf: Shelf) -> tuple[Stakes, Floats]:
    """The stakes of an order to a `shelf` that stands at its arrival, and its chance of not running out."""
    cycles, level, whole = batch.cycles, batch["service_level"], batch.situation.demand.whole[batch.rows]
    by_cost, without = np.isnan(level), shelf.copy()
    need = np.sort(without.until(min(cycles.arrives[1], cycles.expires[0])).short)
    # A service level says what a leftover costs, beside a missed sale.
    shortage = coalesce(batch["shortage_cost"], coalesce(batch["cost"], np.ones(len(level))))
    stakes = Stakes(
        need,
        _sellable(batch, shelf),
        shortage,
        leftover=np.where(by_cost, np.nan_to_num(batch["holding_cost"]), shortage * (1 - level) / level),
        waste=np.nan_to_num(batch["cost"]) * by_cost,
        rate=batch.mean_until(cycles.arrives[1]) - batch.mean_until(cycles.arrives[0]),
    )
    # Where demand waits, the next order makes up for any leftover, and one cycle's costs are all that count.
    looks_ahead = by_cost & np.isfinite(batch["waiting"])
    if looks_ahead.any() and cycles.expires[0] > cycles.arrives[1]:
        leftover = with_leftover_cost(shelf, cycles, stakes, whole).leftover
        stakes = replace(stakes, leftover=np.where(looks_ahead, leftover, stakes.leftover))
    return stakes, np.where(by_cost, np.minimum(stakes.best_chance(), 1 - 1 / need.shape[1]), level)


def permitted(batch: Batch, stakes: Stakes, wanted: Floats) -> Floats:
    """Round the `wanted` units to whole packs and to the minimum: up, or down if that costs less."""
    pack, least = batch["pack_size"], smallest_order(batch["min_order"], batch["pack_size"])
    more = whole_packs(np.maximum(wanted - noise(batch), 0), pack)
    more = np.where(more > 0, np.maximum(more, least), 0)
    if not (may_fall := np.isnan(batch["service_level"]) & np.isfinite(batch["waiting"])).any():
        return more
    less = np.where(more > least * (1 + 1e-9), more - pack, 0)
    # Waiting saves less than one cycle's costs suggest. Sales that are lost meanwhile do not bring the next
    # pack nearer to its end, so that time is worth the pack's average cost, and not that of its first cycle.
    unit = np.minimum(more - less, 1)
    usual = np.mean([stakes.cost(less + unit + (more - less - unit) * at) for at in (0.17, 0.5, 0.83)], 0)
    delay = ratio(stakes.lost(less), stakes.rate, 0).clip(0, 1) * np.maximum(stakes.cost(more) - usual, 0)
    return np.where(may_fall & (stakes.gain(less, more) + delay <= 0), less, more).round(9)


def whole_packs(units: Floats, pack: Floats) -> Floats:
    return (np.ceil((units / pack).round(6)) * pack).round(9)


def smallest_order(minimum: Floats, pack: Floats) -> Floats:
    return np.maximum(whole_packs(minimum, pack), pack)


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
