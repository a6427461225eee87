"""Read one source of outside forecasts into a matrix of its nodes by the periods that are scored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config.outside import OutsideForecast
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.periods import Instants, label_text
from shelfcast.data.prepare.codes import decoded, first_rows, group_count
from shelfcast.data.prepare.drivers.table_rows import TableReader
from shelfcast.data.prepare.outside.periods import Dates, lay_dates
from shelfcast.data.prepare.outside.versions import Newest
from shelfcast.data.prepare.rows import INSTANT, Values, only, with_instants
from shelfcast.data.prepare.sales.series import Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import DriverSheet
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.formats import with_date_formats
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import blank

_CELLS_AT_ONCE = 20_000_000  # of 16 bytes. A larger source is read again for each further stretch of periods.


@dataclass(frozen=True)
class Outside:
    nodes: pl.DataFrame  # the keys of its level, for the nodes of which it forecast anything
    means: Floats  # nodes x the periods of all scored windows; NaN where it has no forecast
    problem: str | None  # why there is nothing to compare


class OutsideReader:
    def __init__(
        self,
        source: OutsideForecast,
        tables: list[DriverSheet],
        named: Named,
        timeline: Timeline,
        values: Values,
    ) -> None:
        self.source, self.timeline, self.values = source, timeline, values
        dataset, sheets = values.dataset, [table.sheet for table in tables]
        self.given = [key for key in dataset.keys if any(key in sheet.schema for sheet in sheets)]
        reader = TableReader(named, timeline, values, ())
        self.sheets: list[tuple[Sheet, Sheet | None]] = [*zip(sheets, self._by_making(sheets), strict=True)]
        for table, (sheet, making) in zip(tables, self.sheets, strict=True):
            sheet.require([source.value, *self.given])
            read = source.value, making and making.date
            rest = replace(sheet, schema={c: kind for c, kind in sheet.schema.items() if c not in read})
            reader.notice_unjoined_keys(replace(table, sheet=rest), self.given)
        join = reader.join(self.given)
        self.matcher = join.matcher
        self.nodes = key_columns(named.series, self._level(named.series))[first_rows(join.groups)]
        self.dates = lay_dates(tables, timeline, replace(values, findings=Findings()))
        self._known = self._in_time = 0  # of the rows in the scored periods

    def read(self, origins: Sequence[int]) -> Outside:
        """`origins` are those of the scored windows, which follow one another without a gap."""
        horizon, dates = self.values.dataset.horizon, self.dates
        scored = range(origins[0], origins[-1] + horizon) if origins else range(0)
        means = np.full((self.nodes.height, len(scored)), np.nan, np.float32)
        stride = max(_CELLS_AT_ONCE // (self.nodes.height * int(dates.parts.max(initial=1))), 1)
        for start in range(scored.start, max(scored.stop, 1), stride):
            own = (dates.periods >= start) & (dates.periods < min(start + stride, scored.stop))
            some = Dates(dates.instants[own], dates.periods[own], dates.parts[own])
            values = self._newest(some, scored, checking=start == scored.start)
            for period, first in zip(*np.unique(some.periods, return_index=True), strict=True):
                # A missing row is no forecast of zero, so it leaves its whole period unknown.
                if (parts := values[:, some.periods == period]).shape[1] >= some.parts[first]:
                    means[:, period - scored.start] = parts.sum(1, np.float64)
        kept = np.asarray(np.isfinite(means).any(1))
        if problem := self._problem(scored, bool(kept.any())):
            self.values.findings.add("not_compared", self.source.label, None, 1, [problem])
            kept[:] = False
        nodes = decoded(self.nodes[np.flatnonzero(kept)]) if self.given else pl.DataFrame(height=kept.sum())
        return Outside(nodes, means if kept.all() else means[kept], problem)

    def _by_making(self, sheets: list[Sheet]) -> Sequence[Sheet | None]:
        """The same sheets, dated by the day on which each forecast was made."""
        if not (column := self.source.made_on):
            return [None] * len(sheets)
        views = [replace(one, date=one.find(column, "made_on"), wide=False) for one in sheets]
        # A pattern for weeks or months cannot be that of a day.
        pattern = self.source.date_format or ""
        by_day = "%d" in pattern or pattern.endswith("_first")
        source = self.source if by_day else self.source.model_copy(update={"date_format": None})
        return with_date_formats(views, source, None, self.values.findings)

    def _level(self, series: pl.DataFrame) -> list[str]:
        """The keys that the source has, with their parents."""
        dimensions = self.values.dataset.hierarchy.values()
        keys = [key for one in dimensions for n, key in enumerate(one) if set(one[n:]) & set(self.given)]
        if group_count(series, keys) > group_count(series, self.given):
            lacking = " and ".join(repr(key) for key in keys if key not in self.given)
            raise UserError(
                f"{self.source.label}: some of its keys stand under several parents in the sales, so its "
                f"rows do not say which is meant. Add {lacking} to its columns."
            )
        return keys

    def _newest(self, dates: Dates, scored: range, checking: bool) -> Floats:
        """Nodes x `dates`: the newest forecast that was made by the first period of each date's window."""
        newest = Newest(self.nodes.height, len(dates.instants))
        origins = dates.periods - (dates.periods - scored.start) % self.values.dataset.horizon
        for sheet, rows, made, value in self._batches(checking):
            instants = rows[INSTANT].to_numpy()
            wanted = np.isin(instants, dates.instants) & np.isfinite(value)
            rows, made, value = only(rows, wanted), made[wanted], value[wanted]
            if rows.is_empty():
                continue
            node, date = self.matcher.positions(rows), np.searchsorted(dates.instants, instants[wanted])
            if (node < 0).any():
                self.values.findings.add_rows("unknown_series", sheet, self.given[-1], only(rows, node < 0))
            used = node >= 0
            self._known += int(used.sum())
            if self.source.made_on:
                used &= self.timeline.containing(made) <= origins[date]
            self._in_time += int(used.sum())
            newest.add(node[used], date[used], made[used].astype(np.int64), value[used])
        node, date = np.nonzero(newest.rows > 1)
        examples = (
            " ".join([*map(repr, self.nodes.row(n) if self.given else ()), self._text(dates.instants[at])])
            for n, at in zip(node[:3].tolist(), date[:3].tolist(), strict=True)
        )
        self.values.findings.add("repeated_forecasts", self.source.label, None, len(node), examples)
        return newest.values

    def _batches(self, checking: bool) -> Iterator[tuple[Sheet, pl.DataFrame, Instants, Floats]]:
        """The dated rows, with when each was made and its forecast. Only a `checking` pass reports faults."""
        column, findings = self.source.value, self.values.findings if checking else Findings()
        for sheet, making in self.sheets:
            columns = [sheet.date, *self.given, column, *([making.date] if making else [])]
            for rows in sheet.batches(columns, self.given):
                value = sheet.numbers(rows[column])
                unread = rows.filter(value.is_null())
                unreadable = unread.filter(~blank(unread[column], markers=True))
                findings.add_rows("unreadable_number", sheet, column, unreadable)
                rows = rows.with_columns(_value=value, _made=pl.lit(0, pl.Datetime("ms")))
                rows = rows.drop_nulls("_value")
                if making:
                    rows = with_instants(making, rows, findings).with_columns(_made=INSTANT).drop(INSTANT)
                rows = with_instants(sheet, rows, findings)
                yield sheet, rows, rows["_made"].to_numpy(), rows["_value"].to_numpy()

    def _problem(self, scored: range, any_kept: bool) -> str | None:
        dataset, periods, text = self.values.dataset, self.dates.periods, self.timeline.calendar.text
        if not scored:
            return "that takes two backtest windows with sales"
        if dataset.perimeter and dataset.store_keys[-1] not in self.given:
            return f"without a column {dataset.store_keys[-1]!r}, it includes stores outside the `perimeter`"
        if any_kept:
            return None
        span = f"the periods from {text(scored[0])} to {text(scored[-1])}"
        if not np.isin(periods, scored).any():
            has = f"covers {text(periods[0])} to {text(periods[-1])}" if len(periods) else "has no rows"
            return f"it {has}, but the backtest scores {span}"
        if not self._known:
            return f"none of its forecasts for {span} has the keys of a series in the sales"
        if not self._in_time:
            firsts = " or ".join(map(text, scored[:: dataset.horizon]))
            return f"its forecasts for {span} were made after their window's first period, {firsts}"
        return f"it has only a part of each of {span}, and a missing row is not a forecast of zero"

    def _text(self, instant: np.datetime64) -> str:
        return label_text(instant, "daily" if instant == instant.astype("datetime64[D]") else "hourly")
