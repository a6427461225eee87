"""Play past periods of buying: place a policy's orders, and meet the sales that happened with them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.config import Dataset
from shelfcast.core.periods import SPANS, Instants
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.demand import Demand, scatter_of
from shelfcast.decide.orders.ledger import Ledger
from shelfcast.decide.orders.packs import Packs
from shelfcast.decide.orders.plan import plan_orders
from shelfcast.decide.orders.settle import settle, warehouse_situation
from shelfcast.decide.orders.shelves import Situation
from shelfcast.decide.orders.terms import POOL

SETTINGS, COVER, SERVICE_LEVEL = "settings", "cover", "service_level"
_IN_DAYS = "order_days", "lead_time_days", "shelf_life_days"


@dataclass(frozen=True)
class Past:
    """The periods to be played. Arrays have a row for each of the stores' lines."""

    dataset: Dataset
    stores: pl.DataFrame  # their terms
    warehouse: pl.DataFrame | None
    sales: Floats  # of the `recent` periods before the first order, and then of those that are played
    known: Flags  # of the periods that are played: whether the sales were all of the demand
    edges: Instants  # of the periods that are played, and of a horizon after them
    forecast: Callable[[int], tuple[Indices, Demand]]  # before a period: the lines that had one, and theirs

    def rate(self, period: int) -> Floats:
        """The mean sales of the recent periods before a period that is played."""
        before = self.sales.shape[1] - self.known.shape[1] + period
        return self.sales[:, max(before - SPANS[self.dataset.frequency].recent, 0) : before].mean(
            1, np.float64
        )

    def by_pool(self, units: Floats | Flags) -> Floats:
        """The stores' `units`, summed for each line of the warehouse."""
        assert self.warehouse is not None
        pool = self.stores[POOL].fill_null(-1).to_numpy()
        return np.bincount(pool[pool >= 0], units[pool >= 0], self.warehouse.height).astype(np.float64)

    def clock(self, period: int, periods: int) -> Clock:
        return Clock.of(self.dataset.frequency, self.edges[period : period + periods + 1])


def order_periods(dataset: Dataset, periods: int) -> list[int]:
    """The periods before which the stores or the warehouse order."""
    assert dataset.orders
    return [n for n in range(periods) if any(n % one.review_period == 0 for one in dataset.orders.places)]


def play(past: Past, policy: str, level: float | None = None) -> dict[str, float | None]:
    """What a policy costs: the `SETTINGS`, those at another `SERVICE_LEVEL`, or the `COVER` rule."""
    dataset, (stores, inside) = past.dataset, _opened(past)
    assert dataset.orders
    pool, judged = past.stores[POOL].fill_null(-1).to_numpy(), past.known.copy()
    for period in order_periods(dataset, past.known.shape[1]):
        now, (rows, demand), rate = int(stores.clock.edges[period]), past.forecast(period), past.rate(period)
        due = [period % one.review_period == 0 for one in dataset.orders.places]
        units = np.zeros(past.stores.height)
        if policy == COVER:
            units[rows] = _cover(stores, now, rate, dataset)[rows]
            bought = _cover(inside, now, past.by_pool(rate), dataset) if inside else None
        else:
            lines, deliveries = stores.state(now, rows)
            lines = lines.with_columns(service_level=pl.coalesce(level, "service_level"))
            situation = Situation(
                lines, deliveries, demand, past.clock(period, dataset.horizon), dataset.seed
            )
            units[rows], bought = _planned(situation, inside, now, dataset, due[0])
        units *= stores.is_order_day(period) * due[0]
        if inside and bought is not None:
            inside.order(period, bought * inside.is_order_day(period) * due[1])
            # The plan sends no more than there is. The cover rule shares a shortage in proportion.
            sent = stores.first_order(now)
            share = ratio(inside.available(now, sent), past.by_pool(units), 1).clip(0, 1)[pool]
            units = np.where(pool >= 0, Packs.of(past.stores).down(units * share), units)
            if units.any():
                inside.ship(sent, past.by_pool(units))
        stores.order(period, units)
        stores.counts[:, period:] = np.isin(np.arange(len(units)), rows)[:, None]
        # What has not sold lately can hardly run out, and would flatter the service level.
        judged[:, period:] = past.known[:, period:] & (rate > 0)[:, None]
    totals = stores.totals(judged)
    if inside:  # a warehouse's shortages cost only what the stores then miss
        own = inside.totals(inside.counts)
        totals |= {one: totals[one] + own[one] for one in ("stock", "waste", "holding_cost", "waste_cost")}
    costs = {name: totals[name] for name in ("shortage_cost", "holding_cost", "waste_cost")}
    return {
        "cost": sum(costs.values()),
        **costs,
        "service_level": 1 - totals["short_cycles"] / totals["cycles"] if totals["cycles"] else None,
        "fill_rate": 1 - totals["missed"] / totals["demand"] if totals["demand"] else None,
        **{name: totals[name] for name in ("cycles", "demand", "missed", "stock", "waste")},
    }


def _opened(past: Past) -> tuple[Ledger, Ledger | None]:
    """The stores' ledger and the warehouse's, with their opening stock."""
    dataset, periods = past.dataset, past.known.shape[1]
    assert dataset.orders
    clock, whole = past.clock(0, periods), (past.sales == past.sales.round()).all(1)
    by_day = any(
        one[name].sum() for one in (past.stores, past.warehouse) if one is not None for name in _IN_DAYS
    )
    edges = np.arange(0, clock.edges[-1] + 1, clock.tick) if by_day else clock.edges
    # When a unit sold within its period is not known. It is drawn as in a forecast.
    scatter = scatter_of(past.sales.mean(1, keepdims=True), past.sales.var(1, keepdims=True), whole)
    demand = Demand.given(past.sales[:, -periods:, None], whole, scatter)
    stores = Ledger(
        past.stores, clock, edges, demand, np.inf if dataset.orders.unmet == "waits" else 0, dataset.seed
    )
    stores.open_with(past.rate(0))
    if past.warehouse is None:
        return stores, None
    nothing = Demand.given(np.zeros((past.warehouse.height, periods, 1)), past.by_pool(~whole) == 0)
    inside = Ledger(past.warehouse, clock, edges, nothing, 0, dataset.seed)
    inside.open_with(
        past.by_pool(past.rate(0)), dataset.orders.review_period
    )  # stores draw a cycle at a time
    return stores, inside


def _planned(
    situation: Situation, inside: Ledger | None, now: int, dataset: Dataset, stores_order: bool
) -> tuple[Floats, Floats | None]:
    """The orders of a run: those of the stores, and those of the warehouse."""
    assert dataset.orders
    (lines, pooled), warehouse = plan_orders(situation, explain=False), None
    units = lines["order_quantity"].to_numpy().copy()
    if not len(limited := lines["limited"].arg_true()):
        return units, None
    if inside and pooled:
        own, deliveries = inside.state(now, np.arange(inside.lines.height))
        warehouse = warehouse_situation(own, deliveries, lines, [pooled], situation.clock, dataset.seed)
    lines = lines[limited].with_columns(pl.col("order_quantity") * stores_order)
    settled = settle(lines, warehouse, dataset.orders)
    units[limited] = settled.stores["order_quantity"]
    return units, None if settled.warehouse is None else settled.warehouse["order_quantity"].to_numpy()


def _cover(ledger: Ledger, now: int, rate: Floats, dataset: Dataset) -> Floats:
    """Order up to some periods of recent sales."""
    cover = dataset.replay.cover or ledger.to_cover(now)
    return Packs.of(ledger.lines).up(cover * rate - ledger.position(now))
