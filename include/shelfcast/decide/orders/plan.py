"""Work out the orders of many lines, each by itself, from the sample paths."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.threads import in_parallel_lazily
from shelfcast.decide.orders.choice import permitted, wanted_units, weigh
from shelfcast.decide.orders.lookahead import with_later_orders
from shelfcast.decide.orders.projection import projection, runs_out
from shelfcast.decide.orders.shelf import Shelf
from shelfcast.decide.orders.shelves import Batch, Situation, batches
from shelfcast.decide.orders.stakes import Stakes, order_statistic
from shelfcast.decide.orders.stock import LINE
from shelfcast.decide.orders.terms import POOL

_KEPT_PATHS = 50  # of the stakes, for limits to be shared out by
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Pooled:
    """What stores will order from the warehouse, summed for each of its lines."""

    pools: Indices
    orders: Floats  # pools x horizon x paths, by the period in which they are placed


def plan_orders(situation: Situation, explain: bool = True) -> tuple[pl.DataFrame, Pooled | None]:
    """The lines with their `order_quantity`, their dates as times, and their `Stakes` if they have limits.

    With `explain`, they have the order's other figures too, and the projection as arrays.
    """
    lines, found = situation.lines, list[tuple[Indices, Columns]]()
    feeds = bool(lines[POOL].count())
    pools = lines[POOL].drop_nulls().unique().sort().to_numpy() if feeds else np.zeros(0, np.int64)
    pooled: Floats | None = None

    def work(drawn: tuple[slice, Floats]) -> list[tuple[Batch, Columns]]:
        return [(one, _plan(one, explain, feeds)) for one in batches(situation, *drawn, feeds)]

    for done in in_parallel_lazily(work, situation.demand.draw()):
        for batch, columns in done:
            if feeds:
                orders, fed = columns.pop("later"), np.isfinite(batch[POOL])
                pooled = np.zeros((len(pools), *orders.shape[1:]), np.float32) if pooled is None else pooled
                for pool, own in zip(np.searchsorted(pools, batch[POOL][fed]), orders[fed], strict=True):
                    pooled[pool] += own
            found.append((batch.rows, columns))
    planned = lines.hstack(_in_order(found)).with_columns(limited_by=pl.lit(None, pl.String))
    return planned, None if pooled is None else Pooled(pools, pooled)


def with_settled(planned: pl.DataFrame, settled: pl.DataFrame, situation: Situation) -> pl.DataFrame:
    """Give some `planned` lines their `settled` orders, and project those again.

    `settled` has their LINE, `order_quantity` and `limited_by`, and the `situation` has just those lines.
    """
    units = settled["order_quantity"].to_numpy()

    def work(drawn: tuple[slice, Floats]) -> list[tuple[Indices, Columns]]:
        return [(one.rows, projection(one, units[one.rows])) for one in batches(situation, *drawn, False)]

    projected = _in_order([one for done in in_parallel_lazily(work, situation.demand.draw()) for one in done])
    return planned.with_row_index(LINE).update(settled.hstack(projected), LINE).drop(LINE)


def _in_order(found: list[tuple[Indices, Columns]]) -> pl.DataFrame:
    return pl.concat(pl.DataFrame(columns | {LINE: rows}) for rows, columns in found).sort(LINE).drop(LINE)


def stakes_of(planned: pl.DataFrame) -> Stakes:
    return Stakes(**{name: planned[f"_{name}"].to_numpy() for name in Stakes.__annotations__})


def _plan(batch: Batch, explain: bool, feeds: bool) -> Columns:
    cycles, shelf, known = batch.cycles, batch.shelf.copy(), np.isfinite(batch["on_hand"])
    before = shelf.until(cycles.arrives[0])
    stakes, chance = weigh(batch, shelf)
    # Nothing is ordered, not even for those who wait, that would arrive after the last sale.
    sells = batch.mean_until(int(shelf.edges[-1])) > batch.mean_until(cycles.arrives[0])
    wanted = wanted_units(batch, stakes, chance) * (known & sells)
    units = permitted(batch, stakes, wanted)
    times = {"placed": cycles.placed[0], "arrives": cycles.arrives[0], "next_arrives": cycles.arrives[1]}
    found: Columns = {"order_quantity": units} | {
        name: np.full(len(units), one) for name, one in times.items()
    }
    if batch.situation.lines["limited"].any():
        found |= {f"_{name}": one for name, one in vars(stakes.thinned(_KEPT_PATHS)).items()}
    if feeds:
        found |= _drawn_from_warehouse(batch, shelf, stakes, units, chance)
    if explain:
        total = np.sort(sum(shelf.demand[: shelf.slot_at(cycles.arrives[1])]))
        found |= projection(batch, units) | {
            "chance": chance,
            "wanted": wanted,
            "lead_time_demand": batch.mean_until(cycles.arrives[1]),
            "order_up_to": order_statistic(total, chance),
            "stock_on_arrival": shelf.stock.mean(1, np.float64),
            "lost_before_arrival": before.lost.mean(1, np.float64),
            "risk_before_arrival": (before.short > batch.noise[:, None]).mean(1),
            "runs_out": runs_out(batch),
        }
    return found


def _drawn_from_warehouse(
    batch: Batch, shelf: Shelf, stakes: Stakes, units: Floats, chance: Floats
) -> Columns:
    """The orders of the whole horizon on each path, and the `refill`: how much more than a cycle's demand the
    line would order if it had run empty."""
    clock, cycles = batch.situation.clock, batch.cycles
    later = np.zeros((len(units), clock.horizon, shelf.demand[0].shape[1]), np.float32)
    orders = with_later_orders(batch, shelf.copy(), units, chance, in_packs=True)
    periods = clock.periods(cycles.placed[:-1]).astype(np.int64)
    for period, (order, _) in zip(periods[periods < clock.horizon], orders, strict=False):
        later[:, period] += order
    # A store whose stock is unknown gets no order now, but it sells, and will draw as much.
    for period in range(clock.horizon) if (unknown := np.isnan(batch["on_hand"])).any() else ():
        first, last = map(shelf.slot_at, clock.edges[period : period + 2])
        later[unknown, period] = sum(one[unknown] for one in shelf.demand[first:last])
    in_cycle = np.sort(sum(shelf.demand[slice(*map(shelf.slot_at, cycles.arrives[:2]))]))
    refill = batch.packs.up(order_statistic(in_cycle, chance) - batch.noise) - stakes.rate
    return {"later": later, "refill": np.maximum(refill, 0)}
