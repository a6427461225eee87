"""A driver's value for a period, from lines that are finer than it.

A mean by units, or by lines, would tell when the sales were made, which no plan can. So each day counts
once (each hour, for a daily forecast), and so does each distinct value within it.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.panel import Floats, Indices, ratio
from shelfcast.core.periods import Instants

_BLOCK = 2_000_000  # lines worked on at once
_ROUNDS = 6
_LEAST_CHANGES = 20  # readings beyond a period's first, from which a pattern within periods is believed


class Readings:
    """A slot is a day or an hour: the parts of a period that count equally."""

    def __init__(
        self, shape: tuple[int, int], history: int, frequency: Frequency, series_of: Indices
    ) -> None:
        """`series_of` numbers the series of each id, and `history` counts the periods up to the cutoff."""
        self._shape, self._history, self._series_of = shape, history, series_of
        self._hours, self._cycle = (1, 24) if frequency in ("hourly", "daily") else (24, 7)
        self._parts: list[pl.DataFrame] = []

    def add(self, ids: Indices, periods: Indices, instants: Instants, drivers: dict[str, Floats]) -> None:
        hours = instants.astype("datetime64[h]").astype(np.int32)
        where = {"id": ids.astype(np.int32), "period": periods.astype(np.int32), "hour": hours}
        values = {f":{name}": one.astype(np.float32) for name, one in drivers.items()}
        self._parts.append(pl.DataFrame(where | values, nan_to_null=True))

    def result(self, name: str, labelled: bool, groupings: Sequence[Indices]) -> Floats:
        """Series x periods; NaN where no line gave a value. `groupings` go from the widest to the series."""
        lines = pl.concat(self._parts).lazy().select("id", "period", "hour", value=f":{name}").drop_nulls()
        count = sum(part.height for part in self._parts) // _BLOCK + 1
        parts = [lines.filter(pl.col("period") % count == n) for n in range(count)]
        # A slow seller has no line on a holiday, but its neighbours do.
        codes = next(one for one in groupings if self._is_shared(parts, one))
        value = pl.max("value") if labelled else pl.col("value").cast(pl.Float64).mean().cast(pl.Float32)
        slots = pl.concat(self._by_slot(part.unique(), codes, value) for part in parts)
        traded = slots.unique("slot").select("period", position=pl.col("slot") % self._cycle).to_numpy().T
        trading = np.zeros((self._shape[1], self._cycle), np.int8)
        np.add.at(trading, tuple(traded), 1)
        found = np.full((codes.max() + 1, self._shape[1]), np.nan, np.float32)
        for n in range(count):
            own = slots.filter(pl.col("group") % count == n).sort("group", "slot")
            period, group, slot, values = (one.to_numpy() for one in own)
            if labelled:
                np.fmax.at(found, (group, period), values)
            elif own.height:
                cells, means = self._means(group.astype(np.int64), period, slot, values, trading)
                found.ravel()[cells] = means
        return found[codes]

    def _by_slot(self, lines: pl.LazyFrame, codes: Indices, *figures: pl.Expr) -> pl.DataFrame:
        group = pl.lit(pl.Series(codes[self._series_of], dtype=pl.Int32)).gather(pl.col("id"))
        keyed = lines.with_columns(group=group, slot=pl.col("hour") // self._hours)
        return keyed.group_by("period", "group", "slot").agg(figures).collect()

    def _is_shared(self, parts: Sequence[pl.LazyFrame], codes: Indices) -> bool:
        """Whether the series of each group meet in most slots, and have one value in all."""
        if codes.max() + 1 == len(codes):
            return True
        figures = (
            (pl.min("value") == pl.max("value")).alias("agree"),
            (pl.min("id") < pl.max("id")).alias("meet"),
        )
        found = (self._by_slot(part, codes, *figures) for part in parts)
        return all(one["agree"].all() and 2 * one["meet"].sum() >= one.height for one in found)

    def _means(
        self, group: Indices, period: Indices, slot: Indices, values: Floats, trading: Indices
    ) -> tuple[Indices, Floats]:
        """By cell. Where a driver follows the weekday, as with a Saturday discount, the days without a line
        are filled in by that pattern. Otherwise the mean would tell which days had a sale.

        `trading` counts the slots with any line, by period and position in the cycle.
        """
        width, cycle = self._shape[1], self._cycle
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
        due = trading[when[some]] * (seen.reshape(-1, cycle) > 0)[own[some]]
        filled = base[some] + ratio((due * offset.reshape(-1, cycle)[own[some]]).sum(1), due.sum(1), 0)
        filled = filled.clip(values[past].min(initial=np.inf), None)  # no flag below zero
        plain[some] = np.where(due.sum(1) > count[some], filled, plain[some])
        return cells, plain
