"""The shelves of a replay: one path, on which the demand is what was sold."""

from collections import Counter, defaultdict

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.decide.orders.clock import Clock, Cycles, expiry, timings
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.shelf import Shelf
from shelfcast.decide.orders.stock import DELIVERY, LINE, deliveries_to


class Ledger:
    """Keeps the deliveries to some lines, and what came of them."""

    def __init__(
        self, lines: pl.DataFrame, clock: Clock, edges: Indices, demand: Demand, waiting: float, seed: int
    ) -> None:
        self.lines, self.clock, self.seed, self.waiting = lines, clock, seed, waiting
        self.counts = np.ones(demand.mean.shape, bool)  # whether the order before each period is counted
        sold, none = demand.mean[..., None].astype(np.float32), np.zeros((lines.height, 1), np.float32)
        self._slots = demand.by_slot(np.arange(lines.height), sold, clock, edges, np.random.default_rng(seed))
        self._shelf, self._whole = Shelf(edges, self._slots, none + waiting, none), demand.whole
        self._deliveries, self._outcomes = pl.DataFrame(schema=DELIVERY), list[Floats]()
        self._groups = [
            (timing, rows, Cycles.of(clock, timing, clock.horizon // timing.review_period + 2))
            for timing, rows in timings(lines)
        ]

    def open_with(self, rate: Floats, more_periods: int = 0) -> None:
        """Give each line what it would sell at its `rate` until its first order arrives."""
        for timing, rows, cycles in self._groups:
            units = rate[rows] * (self.clock.periods(cycles.arrives[0]) + more_periods)
            expires = max(expiry(self.clock, timing, np.zeros(1, np.int64))[0], cycles.arrives[0])
            self._deliver(rows, np.where(self._whole[rows], units.round(), units), 0, expires)

    def to_cover(self, now: int) -> Floats:
        """The periods until the next order's cycle ends, and one more, if it keeps that long."""
        found = np.zeros(self.lines.height)
        for _, rows, cycles in self._groups:
            number = min(int(np.searchsorted(cycles.placed, now)), len(cycles.placed) - 2)
            start, end, expires = self.clock.periods(
                [now, cycles.arrives[number + 1], cycles.expires[number]]
            )
            found[rows] = min(end + 1, expires) - start
        return found

    def first_order(self, now: int) -> int:
        """When the next order of any line is placed."""
        return min(min(cycles.placed[cycles.placed >= now], default=now) for _, _, cycles in self._groups)

    def is_order_day(self, period: int) -> Flags:
        """Whether a line has an order day before the run after this period's."""
        found = np.zeros(self.lines.height, bool)
        for timing, rows, cycles in self._groups:
            found[rows] = len(self._placed(cycles, period, timing.review_period))
        return found

    def order(self, period: int, units: Floats) -> None:
        for timing, rows, cycles in self._groups:
            for number in self._placed(cycles, period, timing.review_period)[:1]:
                self._deliver(rows, units[rows], cycles.arrives[number], cycles.expires[number])

    def ship(self, time: int, units: Floats) -> None:
        """Send `units` on to the stores."""
        if (slot := self._shelf.slot_at(time)) < len(self._slots):
            self._slots[slot] = units.astype(np.float32)[:, None]

    def position(self, now: int) -> Floats:
        """The stock and the open orders."""
        return self._stock(now) + self._sum(pl.col("arrives") >= now)

    def available(self, now: int, time: int) -> Floats:
        return self._stock(now) + self._sum(pl.col("arrives").is_between(now, time))

    def state(self, now: int, rows: Indices) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The lines in `rows` and their deliveries, as a run would have read them at that time."""
        stock, fresh = self._stock(now), pl.col("expires") > now
        if not np.isinf(self.waiting):
            stock = np.maximum(stock, 0)
        # The oldest units were sold first, and those are the ones that a plan takes for `owed`.
        sold = self._sum(fresh & (pl.col("arrives") < now)) - stock
        lines = self.lines.with_columns(on_hand=stock, owed=sold, undated=0.0, waiting=float(self.waiting))
        due = self._deliveries.filter(fresh).with_columns((pl.col("arrives", "expires") - now).clip(0))
        return lines[rows], deliveries_to(due, rows, lines.height)

    def totals(self, known: Flags) -> dict[str, float]:
        """Sums over the cycles that were played to their end, and whose order `counts`.

        `cycles` counts only those whose periods are all `known`. `stock` is the mean at the end of a cycle.
        """
        self._stock(int(self.clock.edges[-1]))
        shelf, found = self._shelf, Counter[str]()
        demand, missed, wasted, stock = np.transpose(self._outcomes, (1, 2, 0))
        level, period = pl.col("service_level"), self.clock.periods(shelf.edges[:-1]).astype(np.int64)
        shortage = pl.coalesce("shortage_cost", "cost", 1.0)
        holding = pl.coalesce("holding_cost", shortage * (1 - level) / level, 0.0)
        costs = self.lines.select(a=shortage, b=holding, c=pl.col("cost").fill_null(0)).to_numpy()
        for _, rows, cycles in self._groups:
            played = np.flatnonzero(cycles.arrives[1:] <= shelf.edges[-1])
            for number in played:
                own = rows[self.counts[rows, int(self.clock.periods(cycles.placed[number]))]]
                at = slice(*map(shelf.slot_at, cycles.arrives[number : number + 2]))
                short, waste, left = missed[own, at].sum(1), wasted[own, at].sum(1), stock[own, at.stop - 1]
                seen = known[own][:, period[at]].all(1)
                sums = {
                    "demand": demand[own, at],
                    "missed": short,
                    "waste": waste,
                    "stock": np.maximum(left, 0) / len(played),
                    "cycles": seen,
                    "short_cycles": seen & (short > 1e-5 * demand[own, at].sum(1)),
                    "shortage_cost": costs[own, 0] * np.maximum(short, -left),
                    "holding_cost": costs[own, 1] * (np.maximum(left, 0) + waste),
                    "waste_cost": costs[own, 2] * waste,
                }
                found.update({name: float(one.sum(dtype=np.float64)) for name, one in sums.items()})
        return defaultdict(float, found)

    def _placed(self, cycles: Cycles, period: int, review: int) -> Indices:
        first, end = self.clock.time([period, period + review])
        return np.flatnonzero((first <= cycles.placed) & (cycles.placed < end))

    def _deliver(self, rows: Indices, units: Floats, arrives: int, expires: int) -> None:
        column = np.zeros((self.lines.height, 1), np.float32)
        column[rows, 0] = units
        self._shelf.deliver(column, arrives, expires)
        new = pl.DataFrame({LINE: rows, "arrives": arrives, "expires": expires, "units": units}, DELIVERY)
        self._deliveries = pl.concat([self._deliveries, new.filter(pl.col("units") > 0)])

    def _sum(self, condition: pl.Expr) -> Floats:
        rows = self._deliveries.filter(condition)
        return np.bincount(rows[LINE], rows["units"], self.lines.height).astype(np.float64)

    def _stock(self, now: int) -> Floats:
        """Play on to that time, slot by slot."""
        shelf = self._shelf
        for slot in range(shelf.slot, shelf.slot_at(now)):
            passed, demand = shelf.until(shelf.edges[slot + 1]), self._slots[slot]
            self._outcomes.append(
                np.stack([demand, np.minimum(passed.short, demand), passed.wasted, shelf.stock])[..., 0]
            )
        return shelf.stock[:, 0].astype(np.float64)
