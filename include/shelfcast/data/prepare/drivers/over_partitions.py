"""Decide from all partitions which groups of series share a driver whose lines are finer than the periods."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.data.prepare.codes import first_rows, group_numbers
from shelfcast.data.prepare.drivers.over_time import SLOT, Readings, Trade, agree, meetings
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.run_shape import RunShape

# Loads one partition after another: the numbers of its series among all, and its readings.
Partitions = Callable[[], Iterator[tuple[Indices, Readings]]]


@dataclass(frozen=True)
class SharedReadings:
    """What all partitions decided about one finer driver: above all, the level whose groups share it."""

    level: int  # among the layout's
    slots: Indices  # of the `Trade`
    floor: float
    by_cell: Floats  # if the level is a spanning one: the finished values, as cells x periods

    def result(self, name: str, readings: Readings, layout: RunShape, roster: Roster) -> Floats:
        """The driver's values for one partition, as series x periods."""
        if layout.spanning[self.level]:
            return self.by_cell[roster.cells]
        codes = roster.groups(layout.levels[self.level])
        return readings.result(name, name in layout.labelled, codes, Trade(self.slots, self.floor))


def share_readings(
    name: str, partitions: Partitions, layout: RunShape, series: pl.DataFrame
) -> SharedReadings:
    """Find the widest level whose groups share the driver, with one partition's lines in memory at a time.

    It is the partitioned form of `Readings.widest_shared`. `series` has the coded keys of all partitions.
    """
    slots = []
    for _, readings in partitions():
        slots.append(readings.traded(name))
    traded = pl.concat(slots)
    floor = float(traded.filter(pl.col("period") < layout.length)["value"].to_numpy().min(initial=np.inf))
    trade, by_cell = Trade(readings.count_slots(traded), floor), np.empty(0, np.float32)
    for level, keys in enumerate(layout.levels):
        codes = group_numbers(series, keys)
        if (groups := int(codes.max()) + 1) == len(codes):
            break
        ranges = (one for own, part in partitions() for one in part.ranges(name, codes[own]))
        if not layout.spanning[level]:
            if _is_shared(ranges):
                break
        elif _is_shared([merged := _merged(ranges)]):
            cells = first_rows(group_numbers(series, layout.cell_keys))
            by_cell = readings.by_period(merged, name in layout.labelled, groups, trade)[codes[cells]]
            break
    return SharedReadings(level, trade.slots, floor, by_cell)


def _is_shared(ranges: Iterable[pl.DataFrame]) -> bool:
    met = slots = 0
    for one in ranges:
        if not agree(one):
            return False
        met, slots = met + meetings(one), slots + one.height
    return 2 * met >= slots


def _merged(ranges: Iterator[pl.DataFrame]) -> pl.DataFrame:
    """Merge the partitions' ranges by slot. It stops at the first disagreement, which rules sharing out."""
    merged = next(ranges)
    while agree(merged) and (one := next(ranges, None)) is not None:
        merged = pl.concat([merged, one]).group_by(SLOT).agg(pl.min("value", "id"), pl.max("top", "last_id"))
        merged = merged.select(one.columns)
    return merged
