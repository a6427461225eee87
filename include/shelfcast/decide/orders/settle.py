"""Settle what ties lines together: the warehouse that feeds them, suppliers' minimum values, and the budget.

The lines here carry their plan: `order_quantity`, and the stakes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.config.orders import SUPPLIER, WAREHOUSE, Orders
from shelfcast.core.hierarchy import group_codes
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.limits import Offers, below, best_within, reach_minimums, share_stock
from shelfcast.decide.orders.packs import Packs
from shelfcast.decide.orders.plan import Pooled, plan_orders, stakes_of, with_settled
from shelfcast.decide.orders.shelves import Situation
from shelfcast.decide.orders.stock import LINE
from shelfcast.decide.orders.terms import PLACE, POOL

EFFECTS = {
    "limit": pl.String, "name": pl.String, "lines": pl.Int64, "units": pl.Float64, "value": pl.Float64,
    "lost_units": pl.Float64, "expected_cost": pl.Float64,
}  # fmt: skip
_ORDER = pl.col("order_quantity")


@dataclass(frozen=True)
class Settled:
    stores: pl.DataFrame  # `order_quantity` and `limited_by` of each line
    warehouse: pl.DataFrame | None  # its whole plan
    effects: pl.DataFrame


def warehouse_situation(
    lines: pl.DataFrame,
    deliveries: pl.DataFrame,
    stores: pl.DataFrame,
    pooled: Iterable[Pooled],
    clock: Clock,
    seed: int,
) -> Situation:
    """The warehouse as one more shelf, whose demand is the sum of the `stores`' orders on each path."""
    paths = None
    for one in pooled:
        paths = np.zeros((lines.height, *one.orders.shape[1:]), np.float32) if paths is None else paths
        paths[one.pools] += one.orders
    assert paths is not None
    fed = stores.drop_nulls(POOL)
    # A store that goes without loses those sales. All that it asks for later is to fill its shelf again.
    refill = np.bincount(fed[POOL], np.maximum(fed["refill"], fed["waiting"]), lines.height)
    whole = np.bincount(fed[POOL], fed["pack_size"] % 1, lines.height) == 0
    first = np.full(lines.height, fed["placed"].max())  # the stores' first order day
    np.minimum.at(first, fed[POOL].to_numpy(), fed["placed"].to_numpy())
    demand = Demand.given(paths, whole, all_at=clock.periods(first) % 1)
    return Situation(lines.with_columns(waiting=refill, sends=first), deliveries, demand, clock, seed)


def settle(stores: pl.DataFrame, warehouse: Situation | None, settings: Orders) -> Settled:
    """`stores` are the planned lines that are `limited`."""
    planned = [stores, *([plan_orders(warehouse)[0]] if warehouse else [])]
    shared = [name for name in stores.columns if all(name in one for one in planned)]
    lines = pl.concat([one[shared] for one in planned], how="vertical_relaxed")
    lines, effects = lines.with_row_index(LINE), []

    def change(rows: pl.DataFrame, units: Floats, limit: pl.Expr, name: pl.Expr) -> None:
        nonlocal lines
        moved = _moves(rows, units).with_columns(limit=limit, name=name)
        effects.append(_effects(moved))
        lines = lines.update(moved.select(LINE, order_quantity="_after", limited_by="limit"), LINE)

    if (bought := lines.filter(pl.col(POOL).is_null(), pl.col("cost").is_not_null())).height:
        units, filled = _buy(bought, settings)
        limit = pl.when("_filled").then(pl.lit("min_value")).otherwise(pl.lit("budget"))
        change(bought.with_columns(_filled=filled), units, limit, pl.col(SUPPLIER))
    if warehouse:
        fed, own = lines.drop_nulls(POOL), lines[stores.height :]
        units = share_stock(_offers(fed), fed[POOL].to_numpy(), _available(warehouse, own))
        change(fed, units, pl.lit(WAREHOUSE), pl.col(WAREHOUSE))
    final, own_plan = lines.select(_ORDER, "limited_by"), None
    if warehouse:
        own_plan = with_settled(planned[1], final[stores.height :].with_row_index(LINE), warehouse).drop(
            "^_.*$"
        )
    return Settled(final[: stores.height], own_plan, pl.concat([pl.DataFrame(schema=EFFECTS), *effects]))


def _offers(lines: pl.DataFrame) -> Offers:
    return Offers(stakes_of(lines), lines["order_quantity"].to_numpy(), Packs.of(lines))


def _available(warehouse: Situation, lines: pl.DataFrame) -> Floats:
    """What the warehouse has when it sends. If its stock is unknown, the stores get what they ask for."""
    own = warehouse.lines.select("undated", "owed", "on_hand", "sends").hstack(
        lines.select(_ORDER, "arrives")
    )
    now = warehouse.deliveries.filter(pl.col("arrives") <= own["sends"].gather(warehouse.deliveries[LINE]))
    in_time = pl.when(pl.col("arrives") <= pl.col("sends")).then(_ORDER + pl.col("undated")).otherwise(0)
    rest = own.select(pl.when(pl.col("on_hand").is_null()).then(np.inf).otherwise(in_time - pl.col("owed")))
    return np.maximum(np.bincount(now[LINE], now["units"], own.height) + rest.to_series().to_numpy(), 0)


def _buy(lines: pl.DataFrame, settings: Orders) -> tuple[Floats, np.ndarray]:
    """The orders within the budget and the suppliers' minimums, and which of them a minimum decided."""
    offers, cost, everyone = _offers(lines), lines["cost"].to_numpy(), np.zeros(lines.height, np.int64)
    # A line whose stock is unknown is not used to fill an order.
    known = lines["on_hand"].is_not_null().to_numpy()
    offers = replace(offers, stakes=replace(offers.stakes, rate=offers.stakes.rate * known))
    group = group_codes(lines, [SUPPLIER, *[PLACE] * (settings.min_value_per == "store")])
    minimum, nothing = np.zeros(group.max() + 1), np.zeros(lines.height)
    np.maximum.at(minimum, group, lines["min_value"].fill_null(0).to_numpy())
    budget = np.array([settings.budget or np.inf])

    def within_budget(start: Floats, most: Floats) -> Floats:
        if most @ cost <= budget[0]:
            return most
        return best_within(offers, offers.gain, start, most, cost, everyone, budget)

    units = within_budget(nothing, offers.wanted)
    ordering = np.bincount(group, units) > 0
    if not (short := ordering & below(units, cost, group, minimum)).any():
        return units, short[group]
    # Each supplier's least order. Under a budget, one that is above its minimum may have to fall back to it.
    start = units * (short[group] | (settings.budget is None))
    least = reach_minimums(offers, start, cost, group, minimum * ordering)
    gain = np.bincount(group, offers.gain(np.arange(lines.height), nothing, least))
    value = np.bincount(group, least * cost)
    by_service = np.bincount(group, lines["service_level"].is_not_null()) > 0
    # An order waits for a later run if it cannot reach its minimum, would cost more than it earns, or is the
    # least rewarding of those that the budget cannot all pay for.
    kept = ordering & ~below(least, cost, group, minimum) & (~short | by_service | (gain > 0))
    left = budget[0]
    for one in np.argsort(-ratio(gain, value, 0), kind="stable"):
        kept[one] &= value[one] <= left
        left -= value[one] * kept[one]
    may_order = (kept | (minimum == 0))[group]
    units = within_budget(least * kept[group], np.maximum(least, offers.wanted) * may_order)
    return units, short[group] & ((units > offers.wanted) | ~may_order)


def _moves(lines: pl.DataFrame, units: Floats) -> pl.DataFrame:
    """The `lines` whose order becomes other `units`, with what that loses and costs."""
    offers = _offers(lines)
    rows = np.flatnonzero(np.abs(units - offers.wanted) > 1e-9)
    less, more = np.sort([units[rows], offers.wanted[rows]], 0)
    sign = np.where(units[rows] < offers.wanted[rows], 1, -1)
    return lines[rows].with_columns(
        _after=units[rows],
        _lost=sign * offers.sales(rows, less, more),
        _cost=sign * offers.gain(rows, less, more),
    )


def _effects(moved: pl.DataFrame) -> pl.DataFrame:
    change = pl.col("_after") - _ORDER
    found = moved.group_by("limit", "name", maintain_order=True).agg(
        lines=pl.len(),
        units=change.sum(),
        value=pl.when(pl.col("cost").is_not_null().all()).then((change * pl.col("cost")).sum()),
        lost_units=pl.sum("_lost"),
        # Without a margin or a shortage cost, the stakes are not in money.
        expected_cost=pl.when(pl.col("shortage_cost").is_not_null().all()).then(pl.sum("_cost")),
    )
    return found.cast(pl.Schema(EFFECTS))
