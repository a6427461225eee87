"""Average a driver over each period, where the sales have several lines in one.

A mean by units, or by lines, would leak when the sales were made, which no plan can know. So each day counts
once (each hour, for a daily forecast), and so does each distinct value within it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.config import Frequency
from shelfcast.data.prepare.codes import Rows
from shelfcast.data.prepare.rows import PERIOD
from shelfcast.data.prepare.sales.lines import HOUR
from shelfcast.data.prepare.sales.repeats import ID
from shelfcast.data.prepare.sales.series import SERIES

SLOT = ["period", "group", "slot"]
_BLOCK = 2_000_000  # lines worked on at once
_ROUNDS = 6
_LEAST_CHANGES = 20  # readings beyond a period's first, from which a pattern within periods is believed


@dataclass(frozen=True)
class Trade:
    """The trading slots and the lowest value of one driver, taken over the series of all partitions."""

    slots: Indices  # periods x positions in the cycle: how many slots have any reading
    floor: float | None = None  # the lowest reading, where the series at hand may not have it


class Readings:
    """Collects the drivers' values on the sales lines, and averages them by period.

    A *reading* is one line's value. A *slot* is a day or an hour: the parts of a period that count equally.
    """

    def __init__(self, width: int, history: int, frequency: Frequency) -> None:
        """`width` counts all periods, and `history` those up to the cutoff."""
        self._width, self._history = width, history
        self._hours, self._cycle = (1, 24) if frequency in ("hourly", "daily") else (24, 7)
        self._parts: list[pl.DataFrame] = []

    def add(self, lines: Rows, drivers: Sequence[str]) -> None:
        where = {"id": lines[ID], "series": lines[SERIES], "period": lines[PERIOD], "hour": lines[HOUR]}
        values = {f":{name}": lines[name] for name in drivers}
        self._parts.append(pl.DataFrame(where | values, nan_to_null=True))

    def widest_shared(self, name: str, groupings: Iterable[Indices]) -> Indices:
        """The first of the `groupings` in which each group's series agree on the driver.

        A slow seller has no line on a holiday, but can then take its group's value.
        """
        return next(
            codes
            for codes in groupings
            if codes.max() + 1 == len(codes)
            or all(agree(one) and 2 * meetings(one) >= one.height for one in self.ranges(name, codes))
        )

    def ranges(self, name: str, codes: Indices) -> Iterator[pl.DataFrame]:
        """By SLOT, a block of periods at a time: the lowest and the highest value and id."""
        value, id_ = pl.col("value"), pl.col("id")
        figures = value.min(), value.max().alias("top"), id_.min(), id_.max().alias("last_id")
        return (self._by_slot(block, codes, *figures) for block in self._blocks(name))

    def traded(self, name: str) -> pl.DataFrame:
        """The slots that have a reading, with their period and their lowest value."""
        slot = pl.col("hour") // self._hours
        return self._lines(name).group_by("period", slot=slot).agg(pl.min("value")).collect()

    def count_slots(self, slots: pl.DataFrame) -> Indices:
        """Count the `slots` of each period by weekday or hour of the day, as `Trade.slots` holds them."""
        traded = slots.unique("slot").select("period", position=pl.col("slot") % self._cycle).to_numpy().T
        counts = np.zeros((self._width, self._cycle), np.int8)
        np.add.at(counts, tuple(traded), 1)
        return counts

    def result(self, name: str, labelled: bool, codes: Indices, trade: Trade | None = None) -> Floats:
        """Series x periods, from the readings of each series' group. Only a partition needs a `trade`."""
        value = pl.max("value") if labelled else pl.col("value").cast(pl.Float64).mean().cast(pl.Float32)
        blocks = self._blocks(name)
        slots = pl.concat(self._by_slot(block.unique(), codes, value) for block in blocks)
        trade = trade or Trade(self.count_slots(slots))
        return self.by_period(slots, labelled, int(codes.max()) + 1, trade, len(blocks))[codes]

    def by_period(
        self, slots: pl.DataFrame, labelled: bool, groups: int, trade: Trade, blocks: int = 1
    ) -> Floats:
        """Groups x periods, from a value by SLOT. NaN where no line gave a value."""
        found = np.full((groups, self._width), np.nan, np.float32)
        for n in range(blocks):
            own = slots.filter(pl.col("group") % blocks == n).sort("group", "slot")
            period, group, slot, values = (one.to_numpy() for one in own.select(*SLOT, "value"))
            if labelled:
                np.fmax.at(found, (group, period), values)
            elif own.height:
                cells, means = self._means(group.astype(np.int64), period, slot, values, trade)
                found.ravel()[cells] = means
        return found

    def _lines(self, name: str) -> pl.LazyFrame:
        lines = pl.concat(self._parts).lazy()
        return lines.select("id", "series", "period", "hour", value=f":{name}").drop_nulls()

    def _blocks(self, name: str) -> list[pl.LazyFrame]:
        count = sum(part.height for part in self._parts) // _BLOCK + 1
        return [self._lines(name).filter(pl.col("period") % count == n) for n in range(count)]

    def _by_slot(self, lines: pl.LazyFrame, codes: Indices, *figures: pl.Expr) -> pl.DataFrame:
        group = pl.lit(pl.Series(codes, dtype=pl.Int32)).gather(pl.col("series"))
        keyed = lines.with_columns(group=group, slot=pl.col("hour") // self._hours)
        return keyed.group_by(SLOT).agg(figures).collect()

    def _means(
        self, group: Indices, period: Indices, slot: Indices, values: Floats, trade: Trade
    ) -> tuple[Indices, Floats]:
        """Returns the flat positions in groups x periods that have readings, and the mean of each.

        Where a driver follows the weekday, as with a Saturday discount, the days without a line are filled in
        by that pattern. Otherwise the mean would tell which days had a sale. The pattern is a mean for each
        period plus an offset for each weekday, fitted by backfitting.
        """
        width, cycle = self._width, self._cycle
        cells, cell, count = np.unique(group * width + period, return_inverse=True, return_counts=True)
        plain = np.bincount(cell, values) / count
        if (values == plain[cell]).all():
            return cells, plain
        position, size = group * cycle + slot % cycle, (group.max() + 1) * cycle
        past = period < self._history
        seen, base = np.bincount(position, past, size), plain
        for _ in range(_ROUNDS):
            offset = ratio(np.bincount(position, (values - base[cell]) * past, size), seen, 0)
            base = np.bincount(cell, values - offset[position]) / count
        left, whole, changes = (
            np.bincount(group, one * past)
            for one in (
                (values - base[cell] - offset[position]) ** 2,
                (values - plain[cell]) ** 2,
                1 - 1 / count[cell],
            )
        )
        patterned = (left < whole / 2) & (changes >= _LEAST_CHANGES + cycle)

        own, when = np.divmod(cells, width)
        some = np.flatnonzero(patterned[own])
        due = trade.slots[when[some]] * (seen.reshape(-1, cycle) > 0)[own[some]]
        filled = base[some] + ratio((due * offset.reshape(-1, cycle)[own[some]]).sum(1), due.sum(1), 0)
        floor = values[past].min(initial=np.inf) if trade.floor is None else trade.floor
        filled = filled.clip(floor, None)  # no flag below zero
        plain[some] = np.where(due.sum(1) > count[some], filled, plain[some])
        return cells, plain


def agree(ranges: pl.DataFrame) -> bool:
    """Whether each group has one value in each slot."""
    return bool((ranges["value"] == ranges["top"]).all())


def meetings(ranges: pl.DataFrame) -> int:
    """In how many slots several ids have a reading. Unless most do, their agreement proves little."""
    return int((ranges["id"] < ranges["last_id"]).sum())
