"""Read the rows of a driver table or a plan as numbers: a group of series, a period and the drivers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import key_columns
from shelfcast.data.prepare.codes import Reach, Rows, first_rows, group_numbers, labels_of
from shelfcast.data.prepare.drivers.overlay import GROUP, Extent
from shelfcast.data.prepare.drivers.table_periods import covered_periods, is_by_day
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, only, with_instants
from shelfcast.data.prepare.sales.keys import Matcher, as_text
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import DriverSheet
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import text

_ROW = "_row"
_DAYS = {"weekly": 7, "monthly": 28, "quarterly": 90}  # the fewest in a period


@dataclass(frozen=True)
class TableRows:
    extent: Extent
    groups: Indices  # each series' GROUP
    batches: Iterator[Rows]  # GROUP, PERIOD and the drivers


@dataclass(frozen=True)
class _Join:
    """How the rows of a table find their series."""

    matcher: Matcher
    groups: Indices
    reach: Reach | None = None  # from the matcher's positions to groups, unless they are the same


class TableReader:
    def __init__(
        self, named: Named, timeline: Timeline, values: Values, takes_launches: bool = False
    ) -> None:
        self.named, self.timeline, self.values, self.takes_launches = named, timeline, values, takes_launches
        self.launches: list[pl.DataFrame] = []  # the plan's rows that name one series without sales
        self._joins: dict[tuple[str, ...], _Join] = {}

    def read(self, table: DriverSheet, is_plan: bool) -> TableRows:
        sheet, dataset, length = table.sheet, self.values.dataset, self.timeline.length
        drivers, first = (dataset.drivers.ahead, length) if is_plan else (dataset.drivers.columns, 0)
        if not (columns := [column for column in drivers if column in sheet.schema]):
            raise UserError(
                f"{sheet.name} has none of the drivers. It needs one of: {', '.join(drivers) or 'none'}."
            )
        periods, off_calendar = covered_periods(table, self.timeline, self.values)
        periods = periods.filter(pl.col(PERIOD).is_between(first, length + dataset.horizon - 1))
        reached = periods[PERIOD].to_numpy()
        start, width = (int(reached.min()), int(np.ptp(reached)) + 1) if len(reached) else (first, 0)
        extent = Extent(self._keys(sheet), columns, start, width, is_plan)
        self._notice_unjoined_keys(table, extent.keys)
        batches = self._batches(sheet, extent, periods, off_calendar)
        groups = self._join(extent.keys).groups
        if is_plan and table.source.frequency in (None, "daily") and is_by_day(periods, self.timeline):
            batches = self._noticing_partial_periods(sheet, extent, int(groups.max()) + 1, batches)
        return TableRows(extent, groups, batches)

    def _keys(self, sheet: Sheet) -> list[str]:
        """The columns that the table joins on."""
        ids = [column for column in self.named.numbering.drop(SERIES).columns if column in sheet.schema]
        known = self.named.series.columns
        return ids if set(ids) - set(known) else [column for column in known if column in sheet.schema]

    def _join(self, keys: Sequence[str]) -> _Join:
        if tuple(keys) not in self._joins:
            series, ids = self.named.series, self.named.numbering
            rows = series if set(keys) <= set(series.columns) else ids
            numbers = group_numbers(rows, keys)
            matcher = Matcher(key_columns(rows, keys)[first_rows(numbers)])
            if rows is series:
                self._joins[tuple(keys)] = _Join(matcher, numbers)
            else:
                # The keys are finer than the series, such as products where the series are categories.
                # One product then reaches its category in every store.
                reach = Reach.of(numbers, ids[SERIES].to_numpy().view(np.int32))
                self._joins[tuple(keys)] = _Join(matcher, np.arange(series.height, dtype=np.int32), reach)
        return self._joins[tuple(keys)]

    def _batches(
        self, sheet: Sheet, extent: Extent, periods: pl.DataFrame, off_calendar: pl.Series
    ) -> Iterator[Rows]:
        values, findings, keys, join = self.values, self.values.findings, extent.keys, self._join(extent.keys)
        launching = extent.is_plan and self.takes_launches and set(values.dataset.finest_keys) <= set(keys)
        for batch in sheet.batches([sheet.date, *keys, *extent.columns], keys):
            rows = with_instants(sheet, batch, findings).join(periods, INSTANT, "semi", maintain_order="left")
            astray = rows.filter(pl.col(INSTANT).is_in(off_calendar.implode()))
            findings.add_rows("off_calendar", sheet, sheet.date, astray)
            positions = join.matcher.positions(rows)
            if (unknown := only(rows, positions < 0)).height:
                values.require_filled(sheet, unknown, keys)
                unknown = self._take_launches(sheet, unknown, keys, periods) if launching else unknown
                findings.add_rows("unknown_series", sheet, keys[-1], unknown)
            rows, positions = only(rows, positions >= 0), positions[positions >= 0]
            read = [values.read(sheet, rows[column]) for column in extent.columns]
            repeated = rows.select(INSTANT, pl.Series(_ROW, positions)).n_unique() < rows.height
            for value in read:
                values.check(sheet, rows, value)
                if repeated and value.name not in values.labels:
                    differing = rows.filter(pl.lit(value).n_unique().over(INSTANT, *keys) > 1)
                    findings.add_rows("repeated_values", sheet, value.name, differing)
            dated = rows.select(INSTANT).with_row_index(_ROW).join(periods, INSTANT, maintain_order="left")
            row, period = dated[_ROW].to_numpy(), dated[PERIOD].to_numpy().astype(np.int32)
            at, group = join.reach.spread(positions[row]) if join.reach else (slice(None), positions[row])
            given = {value.name: value.to_numpy().astype(np.float32)[row[at]] for value in read}
            yield given | {GROUP: group, PERIOD: period[at]}

    def _take_launches(
        self, sheet: Sheet, unknown: pl.DataFrame, keys: list[str], periods: pl.DataFrame
    ) -> pl.DataFrame:
        """Move the plan's rows for series without sales into `launches`, and return the other `unknown` rows.

        Those may name a known item under its former category, for example.
        """
        values = self.values
        finest, price = values.dataset.finest_keys, values.dataset.drivers.price
        rows = as_text(unknown, keys).drop_nulls(finest)
        new = only(rows, self._join(finest).matcher.positions(rows) < 0)
        values.findings.add_rows("new_series", sheet, keys[-1], new)
        asked = values.read(sheet, new[price]) if price in new.columns else pl.lit(None, pl.Float64)
        dated = new.with_columns(_price=asked).join(periods, INSTANT, maintain_order="left")
        self.launches.append(dated.select(*keys, "_price", start=pl.col(PERIOD) - self.timeline.length))
        return unknown.join(new, LINE, "anti", maintain_order="left")

    def _notice_unjoined_keys(self, table: DriverSheet, keys: list[str]) -> None:
        """A key under another name would spread one item's promotion over all items."""
        dataset, sheet = self.values.dataset, table.sheet
        lacking = [key for key in dataset.finest_keys if key not in keys]
        if not lacking or (dataset.calendar and dataset.calendar.label == table.source.label):
            return
        unused = sheet.schema.keys() - {sheet.date, *keys, *dataset.drivers.columns}
        for column, distinct in sheet.distinct(sorted(unused)).items():
            labels = (labels_of(self.named.series[key]).implode() for key in lacking)
            if any(text(distinct).is_in(one).sum() > len(distinct) / 2 for one in labels):
                self.values.findings.add_rows("unjoined", sheet, column, sheet.collect([column]))

    def _noticing_partial_periods(
        self, sheet: Sheet, extent: Extent, groups: int, batches: Iterator[Rows]
    ) -> Iterator[Rows]:
        """Pass the `batches` on, and report the periods for which a daily plan lists under half of the days.

        A period gets the mean of its listed days, so one discounted day alone would discount the whole
        period.
        """
        numeric = (column for column in extent.columns if column not in self.values.labels)
        days = {column: np.zeros(groups * extent.width, np.int32) for column in numeric}
        for rows in batches:
            for column, counts in days.items():
                np.add.at(counts, extent.cells(rows), np.isfinite(rows[column]).astype(np.int32))
            yield rows
        half = _DAYS.get(self.timeline.calendar.frequency, 0) / 2
        for column, counts in days.items():
            partial = int(((counts > 0) & (counts < half)).sum())
            self.values.findings.add("part_of_period", sheet.name, column, partial)
