"""Open all of a dataset's sources as sheets in long layout, with their dates and numbers understood."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from shelfcast.core.config import Dataset, DatedSource, DriverTable, Source
from shelfcast.core.config.outside import OutsideForecast
from shelfcast.core.config.sources import Frequency, Sales
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.cancellations import with_order_statuses, without_cancelled
from shelfcast.data.read.date_parts import with_joined_date
from shelfcast.data.read.files.folders import SourceFile
from shelfcast.data.read.files.read import read_files
from shelfcast.data.read.filters import filtered
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.formats import with_date_formats, with_decimal_marks
from shelfcast.data.read.labels import label_columns, labels_in
from shelfcast.data.read.layouts.flatten import flattened
from shelfcast.data.read.layouts.footers import without_footers, without_wide_footers
from shelfcast.data.read.layouts.item_columns import by_item
from shelfcast.data.read.layouts.label_columns import Roles
from shelfcast.data.read.layouts.pivot import notice_blank_labels, notice_subtotals
from shelfcast.data.read.layouts.total_labels import without_totals
from shelfcast.data.read.layouts.wide import date_headers, melt, period_columns
from shelfcast.data.read.period_codes import PeriodCodes
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.usual_names import with_usual_names
from shelfcast.data.read.values.text import fold

Fetch = Callable[[Source, Findings], Iterable[SourceFile]]
RANGE = "start", "end"
# Only this many of a source's latest files are checked for signs of a pivot table, since they are all alike.
_LOOKED_AT = 10
# For the finest part in `date_parts`: the frequency that it implies, and the frequencies finer than that.
_SPANNED: dict[str, tuple[Frequency, tuple[Frequency, ...]]] = {
    "week": ("weekly", ("hourly", "daily")),
    "month": ("monthly", ("hourly", "daily", "weekly")),
    "quarter": ("quarterly", ("hourly", "daily", "weekly", "monthly")),
}


@dataclass(frozen=True)
class DriverSheet:
    sheet: Sheet
    source: DriverTable
    spans: pl.DataFrame | None = None  # if it is dated by codes: the first and last instant of each
    ranged: bool = False  # its rows have a `start` and an `end`, whose format is not inferred yet


@dataclass(frozen=True)
class Tables:
    sales: list[Sheet]
    attributes: list[list[Sheet]]
    drivers: list[DriverSheet]
    plan: list[DriverSheet]
    outside: list[list[DriverSheet]]  # by source


def open_tables(dataset: Dataset, fetch: Fetch, findings: Findings) -> Tables:
    opener, sales, drivers = Opener(dataset, fetch, findings), dataset.sales, []
    if dataset.calendar:
        as_table = DriverTable(**dataset.calendar.model_dump())
        drivers = [
            DriverSheet(one, as_table)
            for one in opener.calendar
            if one.schema.keys() & dataset.drivers.columns
        ]
    return Tables(
        sales=opener.dated(sales, opener.sheets(sales), sales.quantity),
        attributes=[filtered(opener.sheets(source), source, findings) for source in dataset.attributes],
        drivers=[*drivers, *(sheet for source in dataset.drivers.tables for sheet in opener.drivers(source))],
        plan=opener.drivers(dataset.plan) if dataset.plan else [],
        outside=[opener.outside(source) for source in dataset.outside_forecasts],
    )


class Opener:
    def __init__(self, dataset: Dataset, fetch: Fetch, findings: Findings) -> None:
        self.dataset, self.fetch, self.findings = dataset, fetch, findings
        sales, calendar = dataset.sales, dataset.calendar
        self.measures = [sales.quantity, *filter(None, [sales.revenue]), *dataset.drivers.columns]
        self.as_written: dict[str, Sheet] = {}  # the sales without their footers, in their own layout
        self.codes = PeriodCodes({})  # empty while the calendar table itself is being read
        self.calendar = self.dated(calendar, self.sheets(calendar)) if calendar else []
        self.codes = PeriodCodes.of(self.calendar)

    def sheets(self, source: Source) -> list[Sheet]:
        dataset = self.dataset
        dates = (
            [getattr(source, "date", None) or dataset.sales.date] if isinstance(source, DatedSource) else []
        )
        wanted = [*dates, *dataset.keys, *self.measures]
        wanted += RANGE if source is dataset.plan else ()
        if items := dataset.sales.item_columns:
            wanted.append(items.key)
        files = self.fetch(source, self.findings)
        sheets = list(read_files(files, source, wanted, dataset.limits, self.findings))
        sheets = with_order_statuses(sheets) if source is dataset.sales else sheets
        sheets = [flattened(sheet, source, self.findings, self._roles(source, sheet)) for sheet in sheets]
        # Look for a missing `fill_down` only in the columns where a blank would not already be an error.
        passing = [one.column for one in source.filter if one.blank is None]
        passing += [] if dates else dataset.keys
        for sheet in sheets[-_LOOKED_AT:] if passing else ():
            columns = {*filter(None, map(sheet.column, passing))} - {*map(sheet.column, source.fill_down)}
            notice_blank_labels(sheet, source, columns, self.findings)
        return sheets

    def _roles(self, source: Source, sheet: Sheet) -> Roles:
        dataset, sales = self.dataset, self.dataset.sales
        labels = [*dataset.keys, sales.date, sheet.date]
        if isinstance(source, DatedSource):
            labels += [
                source.date or "date",
                *(source.date_parts.columns.values() if source.date_parts else ()),
            ]
        long = source is sales and sales.layout == "long" and not sales.item_columns
        return Roles(
            labels={*filter(None, map(sheet.column, labels))},
            amounts=[sales.quantity, *filter(None, [sales.revenue])] if long else [],
            drivers=dataset.drivers.columns if source is sales else [],
            wanted={*self.measures, *filter(None, map(sheet.column, source.named_columns))},
        )

    def _remember(self, source: DatedSource, sheet: Sheet) -> None:
        if source is self.dataset.sales:
            self.as_written[sheet.name] = sheet

    def dated(self, source: DatedSource, sheets: Sequence[Sheet], value: str | None = None) -> list[Sheet]:
        """Bring the sheets into long layout, filter them, and infer their date and number formats.

        `value` names the column that the cells of a wide table go into.
        """
        long = [
            self._melted(source, s, value or "") if source.layout == "wide" else self._long(source, s)
            for s in sheets
        ]
        # Totals were removed above, because they would no longer add up after filtering. Formats are inferred
        # after filtering, so that rejected rows cannot affect them.
        items = source.item_columns if isinstance(source, Sales) else None
        made = {fold(items.key), fold(value or "")} if items else set()
        late = [condition for condition in source.filter if fold(condition.column) in made]
        unfiltered = long
        long = filtered(long, source, self.findings, [one for one in source.filter if one not in late])
        if column := self._code_column(long[0]):
            long = [replace(sheet, instants=self.codes.reader(column)) for sheet in long]
        else:
            long = with_date_formats(long, source, self.dataset.frequency, self.findings, self.dataset.fiscal)
        if isinstance(source, Sales):
            long = filtered(self._with_quantity(source, long), source, self.findings, late)
        long = with_decimal_marks(long, self.measures, source, self.findings)
        return self._only_sales(long, unfiltered) if source is self.dataset.sales else long

    def _only_sales(self, sheets: list[Sheet], unfiltered: list[Sheet]) -> list[Sheet]:
        """Leave out cancelled lines and totals, and notice the sums that are left."""
        dataset, sales, last = self.dataset, self.dataset.sales, sheets[-1]
        if any(sales.quantity not in sheet.schema for sheet in sheets):
            return sheets  # which is refused later, together with any other missing column
        free = [one for one in last.schema if one not in {last.date, *dataset.keys, *self.measures}]
        keys = [key for key in dataset.keys if key in last.schema]
        labels = labels_in(sheets, [*keys, *label_columns(last, free)])
        sheets = without_cancelled(sheets, unfiltered, dataset, labels, self.findings)
        sheets = without_totals(sheets, dataset, labels, self.findings)
        looked_at = [*sheets[:1], *sheets[1:][-_LOOKED_AT:]]
        for sheet in looked_at if not sales.subtotals and not sales.count_lines else ():
            written = self.as_written[sheet.name]
            notice_subtotals(written, sheet, sales, self._roles(sales, written), self.findings)
        return sheets

    def drivers(self, source: DriverTable) -> list[DriverSheet]:
        sheets = self.sheets(source)
        ranged = [self._ranged(source, sheet) for sheet in sheets]
        dated = [sheet for sheet, one in zip(sheets, ranged, strict=True) if one is None]
        others = iter(self._dated_drivers(source, dated) if dated else ())
        return [one or next(others) for one in ranged]

    def _ranged(self, source: DriverTable, sheet: Sheet) -> DriverSheet | None:
        """The sheet, if it is a plan with ranges in place of dates."""
        if source is not self.dataset.plan or source.layout == "wide":
            return None
        noticed = Findings()
        sheet = with_usual_names(sheet, RANGE, noticed)
        dates = {source.date} if source.date else {self.dataset.sales.date, "date", *self.codes.spans}
        if source.date_parts:
            dates.update(filter(None, map(sheet.column, source.date_parts.columns.values())))
        if not sheet.schema.keys() >= {*RANGE} or dates.difference(RANGE) & sheet.schema.keys():
            return None
        self.findings.extend(noticed.to_frame())
        body = filtered([without_footers(replace(sheet, date="start"), self.findings)], source, self.findings)
        (sheet,) = with_decimal_marks(body, self.measures, source, self.findings)
        return DriverSheet(sheet, source, ranged=True)

    def _dated_drivers(self, source: DriverTable, sheets: list[Sheet]) -> list[DriverSheet]:
        sheets = self.dated(source, sheets, source.value)
        column = self._code_column(sheets[0])
        if parts := source.date_parts:
            sheets = [
                self._without_parts(source, sheet, self.dataset.keys + self.measures) for sheet in sheets
            ]
            # A promotion in March holds for all of its days, also where no other month is listed.
            frequency, finer = _SPANNED.get(list(parts.columns)[-1], (None, ()))
            if self.dataset.frequency in finer and not source.frequency:
                source = source.model_copy(update={"frequency": frequency})
        return [DriverSheet(sheet, source, self.codes.spans[column] if column else None) for sheet in sheets]

    def outside(self, source: OutsideForecast) -> list[DriverSheet]:
        """It is read like a driver table whose only column of numbers is the forecast."""
        opener = copy.copy(self)
        opener.measures = [source.value]
        return opener.drivers(source)

    def _with_quantity(self, sales: Sales, sheets: list[Sheet]) -> list[Sheet]:
        dataset = self.dataset
        if not sales.item_columns:
            return [_one_each(sheet, sales.quantity) for sheet in sheets] if sales.count_lines else sheets
        if (key := sales.item_columns.key) not in dataset.keys and not dataset.attributes:
            raise UserError(f"`item_columns.key` is {key!r}, but `hierarchy` has no such key. Add it there.")
        parts = sales.date_parts.columns.values() if sales.date_parts else ()
        tested = [condition.column for condition in sales.filter]
        roles = [*dataset.keys, *dataset.drivers.columns, *parts, *sales.fill_down, *tested]
        return by_item(sheets, sales, roles, self.findings)

    def _without_parts(self, source: DatedSource, sheet: Sheet, but: Collection[str] = ()) -> Sheet:
        parts = {*map(sheet.column, source.date_parts.columns.values())} if source.date_parts else set()
        unused = parts - {sheet.date, *but}
        return replace(
            sheet, schema={name: kind for name, kind in sheet.schema.items() if name not in unused}
        )

    def _code_column(self, sheet: Sheet) -> str | None:
        if not (sheet.wide and self.codes.spans) and sheet.date not in self.codes.spans:
            return None
        values = sheet.distinct([sheet.date])[sheet.date]
        if sheet.wide:
            return self.codes.column_with(values)
        return sheet.date if self.codes.reader(sheet.date)(values).count() else None

    def _long(self, source: DatedSource, sheet: Sheet) -> Sheet:
        if source.date_parts:
            sheet = with_joined_date(sheet, source.date_parts.columns, source.date or "date")
            body = without_footers(self._without_parts(source, sheet), self.findings)
            self._remember(source, body)
            return replace(body, schema=sheet.schema)
        finest_first = sorted(self.codes.spans, key=lambda column: -self.codes.spans[column].height)
        names = [source.date] if source.date else [self.dataset.sales.date, "date", *finest_first]
        date = next((name for name in names if name in sheet.schema), None)
        if date is None:
            wide = " If each date is a column, set `layout: wide`." if len(date_headers(sheet)) > 1 else ""
            raise UserError(
                f"{sheet.name} has no column {names[0]!r}. Name its dates with `date` beside its path."
                f"{wide or ' ' + suggest(names[0], sheet.schema)}"
            )
        sheet = without_footers(replace(sheet, date=date), self.findings)
        self._remember(source, sheet)
        return sheet

    def _melted(self, source: DatedSource, sheet: Sheet, value: str) -> Sheet:
        names = pl.Series(list(sheet.schema))
        if column := self.codes.column_with(names):
            headers = names.filter(self.codes.reader(column)(names).is_not_null()).to_list()
        else:
            headers = date_headers(sheet, source.date_format)
        headers = period_columns(sheet, headers, self.findings)
        if value == self.dataset.sales.quantity:
            sheet = without_wide_footers(sheet, headers, self.findings)
            self._remember(source, sheet)
        return melt(sheet, headers, source.date or self.dataset.sales.date, value)


def _one_each(sheet: Sheet, quantity: str) -> Sheet:
    """Add a `quantity` column of ones, for `count_lines`."""

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        for batch in sheet.batches([sheet.date, *(c for c in columns if c != quantity)], coded):
            yield batch.with_columns(pl.lit(1.0).alias(quantity)).select(LINE, *columns)

    return replace(sheet, schema=sheet.schema | {quantity: pl.Float64()}, scan=scan)
