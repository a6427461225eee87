"""A sample of the sales, with tests of how its columns depend on each other and on the date."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.data.draft.columns import Column
from shelfcast.data.read.sheet import LINE, Sheet

_NESTED = 0.9  # this share of a child's values must have a single parent; the rest may have moved
_GRAIN_ROWS, _GRAIN_COLUMNS, _GRAIN_KEYS = 60_000, 12, 4
_CALENDAR = ("weekday", "month", "year", "quarter", "week", "day", "ordinal_day", "hour")


def sample(sheets: Sequence[Sheet], names: Collection[str], most: int) -> pl.DataFrame:
    """The first rows."""
    parts = [pl.DataFrame(schema={LINE: pl.Int64})]
    for batch in (one for sheet in sheets for one in sheet.batches(n for n in names if n in sheet.schema)):
        parts.append(batch)
        if sum(part.height for part in parts) >= most:
            break
    return pl.concat(parts, how="diagonal_relaxed").head(most)


def combined(codes: Iterable[Indices]) -> Indices:
    """Hash several arrays of codes into one code per row. Integer overflow is harmless here."""
    found = np.zeros(1, np.int64)
    for one in codes:
        found = found * 1_000_000_007 + one
    return found


def count(*codes: Indices) -> int:
    """Count the distinct combinations of the codes."""
    return pl.Series(combined(codes)).n_unique()


def decides(child: Indices, parent: Indices, share: float = _NESTED) -> bool:
    """Whether nearly every value of `child` goes with one value of `parent`."""
    pairs = pl.DataFrame({"child": child, "parent": parent}).unique()
    return pairs["child"].is_unique().sum() >= share * pairs["child"].n_unique()


def explains(child: Indices, parent: Indices) -> bool:
    """Whether `child` nearly determines `parent`, far better than it determines a shuffled copy.

    Unlike `decides`, this is false when the values of `child` hardly ever repeat.
    """
    groups, shuffled = count(child), np.random.default_rng(0).permutation(parent)
    by_chance = count(child, shuffled) - groups
    return by_chance >= 4 and count(child, parent) - groups <= 0.1 * by_chance


@dataclass(frozen=True)
class Table:
    columns: list[Column]  # without the dates
    rows: int
    instants: pl.Series | None  # of each row; None where the dates are in the header

    @cached_property
    def periods(self) -> Indices:
        """Each row's day, or its hour if all rows are on the hour."""
        if self.instants is None:
            return np.zeros(self.rows, np.int64)
        hourly = (self.instants.dt.truncate("1h") == self.instants).all()
        marks = self.instants if hourly else self.instants.dt.date()
        return marks.rank("dense").fill_null(0).to_numpy().astype(np.int64)

    @cached_property
    def row_per_date(self) -> bool:
        return count(self.periods) >= 0.98 * self.rows

    def repeats_calendar(self, column: Column) -> bool:
        """Whether it is a part of the date, such as the weekday or the year."""
        if self.instants is None or not 1 < column.distinct <= 366:
            return False
        # Count each date once. Otherwise, in a single year's data, the day of the year would seem to explain
        # any daily value, such as the weather.
        rows = pl.Series(combined([self.periods, column.codes])).arg_unique().to_numpy()
        if len(rows) > 1.1 * self.periods.max() + 2 and column.distinct > 24:  # it is not the hour either
            return False
        weekday, *_ = parts = [part[rows] for part in self._calendar]
        fitting = (part for part in parts if column.distinct >= 0.5 * count(part) or part is weekday)
        return any(explains(part, column.codes[rows]) for part in fitting)

    def follows_date(self, column: Column) -> bool:
        """Whether all rows of a date agree on it."""
        if self.instants is None or column.distinct + (column.filled < 1) < 2:
            return False
        return self.repeats_calendar(column) or explains(self.periods, column.codes)

    def grain(self, candidates: Sequence[Column]) -> list[Column] | None:
        """Return the fewest columns that identify a row within its date, and whose values recur across dates.

        Returns [] if each date has one row, and None if there are no such columns, as in transaction lines.
        `candidates` has the likeliest first.
        """
        if self.row_per_date:
            return []
        rows = self._some_whole_dates()
        periods = self.periods[rows]
        shuffled, crowd = np.random.default_rng(0).permutation(periods), np.bincount(periods).max()
        for size in range(1, _GRAIN_KEYS + 1):
            found = {}
            for keys in itertools.combinations(candidates[:_GRAIN_COLUMNS], size):
                if np.prod([float(key.distinct + 1) for key in keys]) < 0.9 * crowd:
                    continue
                series = combined(key.codes[rows] for key in keys)
                # Sparse transactions rarely repeat a key on one date anyway. So require far fewer duplicates
                # than shuffled dates give.
                met, by_chance = (len(rows) - count(series, dates) for dates in (periods, shuffled))
                if met <= 0.02 * len(rows) and by_chance >= 8 * met + min(10, 0.1 * len(rows)):
                    found[keys] = count(series)
            if found:
                return list(min(found, key=lambda keys: found[keys]))
        return None

    def counts_rows(self, column: Column) -> bool:
        """Whether the column is a counter that restarts on each date, as receipt numbers often do."""
        if not column.is_whole or column.numbers is None or column.distinct < 4:
            return False
        number = pl.col("number")
        dates = pl.DataFrame({"date": self.periods, "number": column.numbers}).group_by("date")
        found = dates.agg(low=number.min(), high=number.max(), size=number.n_unique()).drop_nulls()
        whole = (found["high"] - found["low"] + 1 == found["size"]) & (found["low"] == column.amounts.min())
        return whole.sum() >= 0.95 * found.height and found["size"].n_unique() > 3

    @cached_property
    def receipts(self) -> list[Column]:
        """The columns that number receipts or orders."""

        def numbers_them(column: Column) -> bool:
            on_one_date = count(self.periods, column.codes) < 1.5 * column.distinct
            named = column.hint("receipt") and column.distinct > self.rows / 50
            return bool(named or (column.identifier_evidence and on_one_date) or self.counts_rows(column))

        others = ("product", "quantity", "sales", "revenue")
        return [
            one for one in self.columns if one.distinct > 3 and not one.hint(*others) and numbers_them(one)
        ]

    def follows_receipt(self, column: Column) -> bool:
        """Whether all lines of a receipt agree on it, as they do on the buyer and not on the product."""
        return any(explains(combined([self.periods, one.codes]), column.codes) for one in self.receipts)

    @cached_property
    def _calendar(self) -> list[Indices]:
        assert self.instants is not None
        parts = (getattr(self.instants.dt, part)().fill_null(0) for part in _CALENDAR)
        return [part.to_numpy().astype(np.int64) for part in parts]

    def _some_whole_dates(self) -> Indices:
        dates = np.unique(self.periods[self.periods > 0])
        wanted = max(len(dates) * _GRAIN_ROWS // self.rows, 4)
        return np.flatnonzero(np.isin(self.periods, np.random.default_rng(0).permutation(dates)[:wanted]))
