"""Read the rows of a driver table or a plan as numbers: a group of series, a period and the drivers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import grouping_matrix, key_columns
from shelfcast.data.prepare.codes import Reach, Rows, first_rows, group_count, group_numbers
from shelfcast.data.prepare.drivers.most_specific import Choices
from shelfcast.data.prepare.drivers.overlay import GROUP, Extent
from shelfcast.data.prepare.drivers.plan_ranges import SINCE, UNTIL, period_value, read_ranges, with_slots
from shelfcast.data.prepare.drivers.price_changes import split_changes
from shelfcast.data.prepare.drivers.table_periods import covered_periods, is_by_day
from shelfcast.data.prepare.planner.stray_columns import mostly_among, named_like_key, names_products
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, only, with_instants
from shelfcast.data.prepare.sales.keys import Matcher, as_text
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import RANGE, DriverSheet
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import numbers
from shelfcast.data.read.values.text import blank, text

_ROW = "_row"
_CODE = r"^(0\d+|\d{5,})$"
_DAYS = {"weekly": 7, "monthly": 28, "quarterly": 90}  # the fewest in a period
_VOID = np.inf  # it makes the mean of its period no number, so that the period counts as not planned


@dataclass(frozen=True)
class TableRows:
    extent: Extent
    groups: Indices  # each series' GROUP
    batches: Iterator[Rows]  # GROUP, PERIOD and the drivers


@dataclass(frozen=True)
class Join:
    """How the rows of a table find their series."""

    matcher: Matcher
    groups: Indices
    reach: Reach | None = None  # from the matcher's positions to groups, unless they are the same

    def members(self, positions: Indices) -> sparse.csr_matrix:
        """The matcher's `positions` x series, with a 1 for each series that one stands for."""
        if self.reach:
            targets = self.reach.targets
            every = sparse.csr_matrix(
                (np.ones(len(targets)), targets, self.reach.starts),
                (len(self.reach.starts) - 1, len(self.groups)),
            )
        else:
            every = grouping_matrix(self.groups)
        return sparse.diags(1.0 * (positions >= 0)) @ every[positions.clip(0)]


class TableReader:
    def __init__(
        self,
        named: Named,
        timeline: Timeline,
        values: Values,
        in_sales: Collection[str],
        takes_launches: bool = False,
    ) -> None:
        self.named, self.timeline, self.values, self.takes_launches = named, timeline, values, takes_launches
        self.in_sales = in_sales  # the drivers whose history no table holds
        self.launches: list[pl.DataFrame] = []  # the plan's rows that name one series without sales
        self.plans_ahead = False  # whether the plan has any date after the cutoff
        self._joins: dict[tuple[str, ...], Join] = {}

    def read(self, table: DriverSheet, is_plan: bool) -> TableRows:
        sheet, dataset, length = table.sheet, self.values.dataset, self.timeline.length
        drivers, first = (dataset.drivers.ahead, length) if is_plan else (dataset.drivers.columns, 0)
        if not (columns := [column for column in drivers if column in sheet.schema]):
            raise UserError(
                f"{sheet.name} has none of the drivers. It needs one of: {', '.join(drivers) or 'none'}."
            )
        if table.ranged:
            return self._read_ranges(table, columns)
        periods, off_calendar = covered_periods(table, self.timeline, self.values)
        self.plans_ahead |= is_plan and (periods[PERIOD] >= length).any()
        periods = periods.filter(pl.col(PERIOD).is_between(first, length + dataset.horizon - 1))
        reached = periods[PERIOD].to_numpy()
        start, width = (int(reached.min()), int(np.ptp(reached)) + 1) if len(reached) else (first, 0)
        extent = Extent(self._keys(sheet.schema), columns, start, width, is_plan)
        self.notice_unjoined_keys(table, extent.keys)
        if is_plan and _has_blanks(sheet, extent.keys):
            extent = replace(extent, keys=dataset.keys)
            batches = self._overlapping_batches(sheet, columns, periods, off_calendar)
        else:
            batches = self._batches(sheet, extent, periods, off_calendar)
        groups = self.join(extent.keys).groups
        if is_plan and table.source.frequency in (None, "daily") and is_by_day(periods, self.timeline):
            batches = self._without_partial_periods(sheet, extent, periods, int(groups.max()) + 1, batches)
        return TableRows(extent, groups, batches)

    def _read_ranges(self, table: DriverSheet, columns: list[str]) -> TableRows:
        sheet, values, length = table.sheet, self.values, self.timeline.length
        dataset = values.dataset
        self.notice_unjoined_keys(table, self._keys(sheet.schema))
        rows = read_ranges(table, self.timeline, values)
        self.plans_ahead |= (rows[UNTIL] > 0).any()
        rows, slots = with_slots(rows, dataset.horizon)
        firsts = rows.select(LINE, (pl.col(SINCE).clip(0).floor().cast(pl.Int64) + length).alias(PERIOD))
        choices = self._choices(sheet, rows, columns, firsts)
        groups = self.join(dataset.keys).groups

        def batches() -> Iterator[Rows]:
            for step, own in enumerate(slots):
                given = {}
                for column in columns:
                    days = [(share, choices.values(column, among)) for share, among in own]
                    given[column], short = period_value(
                        days, column in values.labels, column == dataset.drivers.price, self._averaged(column)
                    )
                    example = self.timeline.calendar.text(length + step)
                    values.findings.add("part_of_period", sheet.name, column, int(short.sum()), [example])
                yield _stated(given, groups, length + step)
            choices.report(sheet, rows, values.findings)

        return TableRows(Extent(dataset.keys, columns, length, dataset.horizon, True), groups, batches())

    def _overlapping_batches(
        self, sheet: Sheet, columns: list[str], periods: pl.DataFrame, off_calendar: pl.Series
    ) -> Iterator[Rows]:
        """A batch for each date, with the values of each series' most specific rows."""
        rows = self._dated(sheet, sheet.collect(sheet.schema), periods, off_calendar)
        rows = rows.with_columns(pl.lit(0.0).alias(SINCE), pl.lit(1.0).alias(UNTIL))
        choices = self._choices(sheet, rows, columns, periods)
        by_date = rows.select(INSTANT).with_row_index(_ROW).group_by(INSTANT, maintain_order=True).agg(_ROW)
        dated = by_date.join(periods, INSTANT, maintain_order="left")
        for among, period in zip(dated[_ROW], dated[PERIOD], strict=True):
            given = {column: choices.values(column, among.to_numpy()) for column in columns}
            yield _stated(given, self.join(self.values.dataset.keys).groups, period)
        choices.report(sheet, rows, self.values.findings)

    def _choices(
        self, sheet: Sheet, rows: pl.DataFrame, columns: list[str], periods: pl.DataFrame
    ) -> Choices:
        """Find the series that each row of a plan stands for, by the keys and attributes that it fills in."""
        dataset, series = self.values.dataset, self.named.series
        names = [one for one in sheet.schema if one in series or one in self.named.numbering]
        names = [one for one in names if one not in RANGE or sheet.date != "start"]
        filled = rows.with_row_index(_ROW).select(_ROW, *(~blank(rows[name]).alias(name) for name in names))
        selection, depth = np.zeros((2, rows.height), np.int64)
        members = [sparse.csr_matrix((0, series.height))]
        patterns = filled.with_columns(_all=0).group_by("_all", *names, maintain_order=True).agg(_ROW)
        for n, at in enumerate(one.to_numpy() for one in patterns[_ROW]):
            keys, own = self._keys([name for name in names if patterns[name][n]]), rows[at]
            join = self.join(keys)
            positions = join.matcher.positions(own)
            self._unplaced(sheet, only(own, positions < 0), keys, periods, is_plan=True)
            used, number = np.unique(positions, return_inverse=True)
            selection[at], depth[at] = sum(one.shape[0] for one in members) + number, _depth(keys, dataset)
            members.append(join.members(used))
            # Its only choice of series may be a brand that no attribute table has.
            unread = sheet.schema.keys() - {sheet.date, *RANGE, *names, *dataset.drivers.columns}
            for column in sorted(unread) if names and not keys else ():
                self.values.findings.add_rows("unjoined", sheet, column, own.filter(~blank(own[column])))
        stated = {
            column: self._checked(sheet, rows, column, True).set(blank(rows[column]), None).to_numpy()
            for column in columns
        }
        of_parts = any(names_products(one) for one in sheet.schema if one not in series)
        times = rows[SINCE].to_numpy(), rows[UNTIL].to_numpy()
        return Choices(sparse.vstack(members, "csr"), selection, depth, times, stated, of_parts)

    def _keys(self, columns: Collection[str]) -> list[str]:
        """Those of the `columns` that a table joins on."""
        ids = [column for column in self.named.numbering.drop(SERIES).columns if column in columns]
        known = self.named.series.columns
        return ids if set(ids) - set(known) else [column for column in known if column in columns]

    def join(self, keys: Sequence[str]) -> Join:
        if tuple(keys) not in self._joins:
            series, ids = self.named.series, self.named.numbering
            rows = series if set(keys) <= set(series.columns) else ids
            dataset, groups = self.values.dataset, group_numbers(rows, keys)
            # Without its parents, a row under an item's former category still finds the item.
            parents = {one for *above, key in dataset.hierarchy.values() if key in keys for one in above}
            own = [key for key in keys if key not in parents]
            own = own if len(own) < len(keys) and group_count(rows, own) > groups.max() else list(keys)
            matcher = Matcher(key_columns(rows, own)[first_rows(groups)], dataset.rules.exact_keys)
            if rows is series:
                self._joins[tuple(keys)] = Join(matcher, groups)
            else:
                # The keys are finer than the series, such as products where the series are categories.
                # One product then reaches its category in every store.
                reach = Reach.of(groups, ids[SERIES].to_numpy().view(np.int32))
                self._joins[tuple(keys)] = Join(matcher, np.arange(series.height, dtype=np.int32), reach)
        return self._joins[tuple(keys)]

    def _batches(
        self, sheet: Sheet, extent: Extent, periods: pl.DataFrame, off_calendar: pl.Series
    ) -> Iterator[Rows]:
        values, findings, keys, join = self.values, self.values.findings, extent.keys, self.join(extent.keys)
        # The products of one series may differ, as in the sales.
        of_parts = any(names_products(column) for column in sheet.schema if column not in keys)
        placed = unplaced = 0
        for batch in sheet.batches([sheet.date, *keys, *extent.columns], keys):
            rows = self._dated(sheet, batch, periods, off_calendar)
            positions = join.matcher.positions(rows)
            if (unknown := only(rows, positions < 0)).height:
                values.require_filled(sheet, unknown, keys)
                unknown = self._unplaced(sheet, unknown, keys, periods, extent.is_plan)
            rows, positions = only(rows, positions >= 0), positions[positions >= 0]
            placed, unplaced = placed + rows.height, unplaced + unknown.height
            rows = rows.with_columns(pl.Series(GROUP, positions))
            repeated, read = rows.select(INSTANT, GROUP).n_unique() < rows.height, []
            for column in extent.columns:
                value = self._checked(sheet, rows, column, extent.is_plan)
                if repeated and column not in values.labels:
                    several = pl.col("_value").drop_nulls().n_unique().over(INSTANT, GROUP) > 1
                    differs = rows.with_columns(_value=value).select(several).to_series()
                    voided = extent.is_plan and not of_parts
                    check = "repeated_values" if voided else "averaged_values"
                    findings.add_rows(check, sheet, column, rows.filter(differs))
                    value = value.set(differs, _VOID) if voided else value
                read.append(value)
            dated = rows.select(INSTANT).with_row_index(_ROW).join(periods, INSTANT, maintain_order="left")
            row, period = dated[_ROW].to_numpy(), dated[PERIOD].to_numpy().astype(np.int32)
            at, group = join.reach.spread(positions[row]) if join.reach else (slice(None), positions[row])
            given = {value.name: value.to_numpy().astype(np.float32)[row[at]] for value in read}
            yield given | {GROUP: group, PERIOD: period[at]}
        if unplaced and not placed and not self._is_loss(extent.is_plan):
            findings.add("unplaced", sheet.name, keys[-1], unplaced)

    def _dated(
        self, sheet: Sheet, rows: pl.DataFrame, periods: pl.DataFrame, off_calendar: pl.Series
    ) -> pl.DataFrame:
        """The `rows` whose date covers one of the `periods`, with their INSTANT."""
        findings = self.values.findings
        rows = with_instants(sheet, rows, findings).join(periods, INSTANT, "semi", maintain_order="left")
        astray = rows.filter(pl.col(INSTANT).is_in(off_calendar.implode()))
        findings.add_rows("off_calendar", sheet, sheet.date, astray)
        return rows

    def _is_loss(self, is_plan: bool) -> bool:
        """A table of history may cover more than the sales. A plan's row that finds no series is a loss."""
        return is_plan and self.values.dataset.rules.new_in_plan != "ignore"

    def _unplaced(
        self, sheet: Sheet, unknown: pl.DataFrame, keys: list[str], periods: pl.DataFrame, is_plan: bool
    ) -> pl.DataFrame:
        """Of the `unknown` rows, which find no series, report and return those that launch none either."""
        if unknown.is_empty():
            return unknown
        if is_plan and self.takes_launches and set(self.values.dataset.finest_keys) <= set(keys):
            unknown = self._take_launches(sheet, unknown, keys, periods)
        check = "unplaced" if self._is_loss(is_plan) else "unknown_series"
        self.values.findings.add_rows(check, sheet, keys[-1], unknown)
        return unknown

    def _averaged(self, column: str) -> bool:
        """Whether the driver's history is a mean over all days of a period, and not only listed ones."""
        values = self.values
        return column in {*self.in_sales, values.dataset.drivers.price} and column not in values.labels

    def _checked(self, sheet: Sheet, rows: pl.DataFrame, column: str, is_plan: bool) -> pl.Series:
        values, changes = self.values, None
        value = values.read(sheet, rows[column])
        if is_price := column == values.dataset.drivers.price:
            value, changes = split_changes(sheet, rows, value, is_plan, values.findings)
        values.check(sheet, rows, value)
        if is_price:  # where that error is lowered, a negative price must not pass for a change
            value = value.clip(0)
        return value if changes is None else changes.fill_null(value).alias(column)

    def _take_launches(
        self, sheet: Sheet, unknown: pl.DataFrame, keys: list[str], periods: pl.DataFrame
    ) -> pl.DataFrame:
        """Move the plan's rows for series without sales into `launches`, and return the other `unknown` rows.

        Those may give a known item another brand, for example.
        """
        values = self.values
        finest, price = values.dataset.finest_keys, values.dataset.drivers.price
        rows = as_text(unknown, keys).drop_nulls(finest)
        new = only(rows, self.join(finest).matcher.positions(rows) < 0)
        values.findings.add_rows("new_series", sheet, keys[-1], new)
        asked = self._checked(sheet, new, price, True) if price and price in new else pl.lit(None, pl.Float64)
        dated = new.with_columns(_price=pl.when(asked > 0).then(asked)).join(
            periods, periods.drop(PERIOD).columns, maintain_order="left"
        )
        self.launches.append(dated.select(*keys, "_price", start=pl.col(PERIOD) - self.timeline.length))
        return unknown.join(new, LINE, "anti", maintain_order="left")

    def notice_unjoined_keys(self, table: DriverSheet, keys: list[str]) -> None:
        """A key under another name would spread one item's promotion over all items."""
        dataset, sheet, series = self.values.dataset, table.sheet, self.named.series
        unused = sorted(sheet.schema.keys() - {sheet.date, *keys, *dataset.drivers.columns})
        if not unused or (dataset.calendar and dataset.calendar.label == table.source.label):
            return
        series = series if set(keys) <= set(series.columns) else self.named.numbering.drop(SERIES)
        groups = group_count(series, keys)
        lacking = [one for one in series.columns if group_count(series, [*keys, one]) > groups]
        lacking_keys = [one for one in lacking if one in dataset.keys]
        for column, distinct in sheet.distinct(unused if lacking else ()).items():
            if (names := text(distinct).drop_nulls()).is_empty():
                continue
            # A month or a discount is among any small codes. Numbers must be long, or tell the rows apart.
            worded = numbers(names, flags=True).null_count() > len(names) / 2
            holds = any(mostly_among(names, series[one]) for one in (lacking if worded else lacking_keys))
            if named_like_key(column, lacking_keys, dataset) or (
                holds and (worded or names.str.contains(_CODE).all() or _tells_apart(sheet, keys, column))
            ):
                self.values.findings.add_rows("unjoined", sheet, column, sheet.collect([column]))

    def _without_partial_periods(
        self, sheet: Sheet, extent: Extent, periods: pl.DataFrame, groups: int, batches: Iterator[Rows]
    ) -> Iterator[Rows]:
        """Pass the `batches` on, and void the periods for which a daily plan lists under half of the days.

        A period gets the mean of its listed days, so one discounted day alone would discount the whole
        period. That is right only where the history comes from such a list too, as of holidays.
        """
        frequency, numeric = self.timeline.calendar.frequency, filter(self._averaged, extent.columns)
        days = {column: np.zeros(groups * extent.width, np.int32) for column in numeric}
        for rows in batches:
            for column, counts in days.items():
                np.add.at(counts, extent.cells(rows), np.isfinite(rows[column]).astype(np.int32))
            yield rows
        by_week = frequency != "weekly" and periods[INSTANT].dt.weekday().n_unique() == 1
        half = _DAYS.get(frequency, 0) / (14 if by_week else 2)
        for column, counts in days.items():
            group, step = np.divmod(np.flatnonzero((counts > 0) & (counts < half)), extent.width)
            period = (step + extent.start).astype(np.int32)
            examples = map(self.timeline.calendar.text, np.unique(period)[:3].tolist())
            self.values.findings.add("part_of_period", sheet.name, column, len(group), examples)
            given = {
                one: np.full(len(group), _VOID if one == column else np.nan, np.float32)
                for one in extent.columns
            }
            yield given | {GROUP: group.astype(np.int32), PERIOD: period}


def _has_blanks(sheet: Sheet, keys: list[str]) -> bool:
    batches = sheet.batches(keys, keys) if keys else ()
    return any(blank(batch[key].unique()).any() for batch in batches for key in keys)


def _depth(keys: Collection[str], dataset: Dataset) -> int:
    """How finely the `keys` name series. A key counts with its parents, which it implies."""
    implied = {one for d in dataset.hierarchy.values() for n, k in enumerate(d) if k in keys for one in d[:n]}
    return len(implied.union(keys))


def _stated(given: dict[str, Floats], groups: Indices, period: int) -> Rows:
    """One period's batch, from a value for each series."""
    at = np.flatnonzero(np.isfinite([*given.values()]).any(0))
    rows: Rows = {column: one[at].astype(np.float32) for column, one in given.items()}
    return rows | {GROUP: groups[at].astype(np.int32), PERIOD: np.full(len(at), period, np.int32)}


def _tells_apart(sheet: Sheet, keys: list[str], column: str) -> bool:
    """Whether rows of one date and the same `keys` differ in the `column`."""
    rows = sheet.collect([sheet.date, *keys, column])
    return rows.n_unique([sheet.date, *keys, column]) > rows.n_unique([sheet.date, *keys])
