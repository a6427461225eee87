"""Leave out the lines of cancelled orders. No message here quotes more of a cell than a status we know."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.read.filters import as_yaml
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.flatten import with_columns
from shelfcast.data.read.layouts.group_labels import on_first_lines
from shelfcast.data.read.layouts.label_columns import SAMPLE, texts_of
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.statuses import Marks, find_marks, is_cancelled, is_flag, is_status, lists_statuses
from shelfcast.data.read.values.text import blank, fold, text

MOST = 0.6  # if more lines than this are marked, the mark may mean something else: "cancelado" is also "paid"
_ORDER = re.compile(
    r"(order|invoice|receipt|transaction|ticket|beleg|bon|bestell|rechnungs?|auftrags?|commande|pedido)"
    r"\W?_?(id|no|nr|num|number|nummer)?\.?"
)
_SHEET, _DAY, _UNITS, _MARKED, _NUMBER = "_sheet", "_day", "_units", "_marked", "_order"


def named_columns(sheet: Sheet) -> list[str]:
    """The columns that are named like a status or a mark of cancellation."""
    return [one for one in sheet.schema if is_status(sheet.title(one)) or is_flag(sheet.title(one))]


def with_order_statuses(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Copy a status that stands only on an order's first line to its other lines, also a blank one."""
    for sheet in (*sheets[:1], *sheets[:0:-1][:3]):
        if (named := named_columns(sheet)) and any(blank(one).any() for one in sheet.head(named, SAMPLE)):
            rows = texts_of(sheet.head(sheet.schema, SAMPLE), list(sheet.schema))
            for head in on_first_lines(rows, rows.columns)[:1]:
                once = [one for one in named if not rows.filter(pl.col(head).is_null())[one].count()]
                return [_carried(one, head, once) for one in sheets]
    return list(sheets)


def _carried(sheet: Sheet, head: str, named: list[str]) -> Sheet:
    """`head` is a column that is filled on just the first line of each order."""
    if head not in sheet.schema or not (named := [one for one in named if one in sheet.schema]):
        return sheet
    rows = sheet.collect([head, *named])
    starts = ~blank(rows[head])
    first = pl.select(pl.when(starts).then(pl.int_range(rows.height)).forward_fill()).to_series()
    filled = (rows[one].zip_with(~blank(rows[one]), rows[one].gather(first)) for one in named)
    return with_columns(sheet, rows[LINE], pl.DataFrame(list(filled)))


def without_cancelled(
    sheets: Sequence[Sheet],
    unfiltered: Sequence[Sheet],
    dataset: Dataset,
    labels: Mapping[str, pl.Series],
    findings: Findings,
) -> list[Sheet]:
    """`sheets` are the sales in long layout, and `unfiltered` the same before the `filter`.

    `labels` has the distinct values of their text columns.
    """
    sales, sure = dataset.sales, list[Marks]()
    for marks in _marks(sheets, dataset, labels):
        size, marked, examples = 0, 0, list[str]()
        for sheet in (one for one in sheets if marks.column in one.schema):
            for batch in sheet.batches([marks.column, sales.quantity], [marks.column]):
                rows = batch.filter(_is_marked(sheet, batch, [marks], sales.quantity))
                size, marked = size + batch.height, marked + rows.height
                examples += sheet.examples(rows, None)[: 3 - len(examples)]
        if marked == size and marks.tests.get("blank"):  # a date on every line is a deadline
            continue
        if marks.sure and marked <= MOST * size:
            sure.append(marks)
            findings.add("cancelled", sales.label, marks.column, marked, examples)
        else:
            mend = [f"`filter: {as_yaml([{'column': marks.column, **marks.tests}])}`"] * bool(marks.tests)
            findings.add("doubtful_status", sales.label, marks.column, marked, [*examples[:1], *mend])
    tested = [one.column for one in sales.filter]
    statuses = [*(one.column for one in sure), *_statuses_among(unfiltered, tested)]
    kept = [_unmarked(sheet, sure, sales.quantity) if sure else sheet for sheet in sheets]
    if statuses and sales.layout == "long" and not sales.item_columns and not sales.count_lines:
        return _without_reversals(kept, unfiltered, dataset, statuses, findings)
    return kept


def _marks(sheets: Sequence[Sheet], dataset: Dataset, labels: Mapping[str, pl.Series]) -> Iterator[Marks]:
    """Yield each column's marks, but for those that the dataset file counts as sales."""
    sales = dataset.sales
    used = {sales.quantity, sales.revenue, *dataset.drivers.columns, *(sheet.date for sheet in sheets)}
    holders = {one: sheet for sheet in sheets for one in sheet.schema if one not in used}
    for column, sheet in holders.items():
        title, own = sheet.title(column), [one for one in sales.filter if sheet.column(one.column) == column]
        stated = {*map(fold, sales.count_as_sales)}
        if column in map(sheet.column, stated) or (own and is_flag(title)):
            continue
        if column in labels and not is_flag(title):
            distinct = labels[column]
        elif is_flag(title) or (is_status(title) and sheet.schema[column] == pl.String):
            alike = (one for one in sheets if one.schema.get(column) == sheet.schema[column])
            distinct = pl.concat(one.distinct([column])[column] for one in alike).unique()
        else:
            continue
        # A product may be called Void.
        if column in dataset.keys and not (is_status(title) or is_flag(title) or lists_statuses(distinct)):
            continue
        stated |= {fold(value) for one in own for value in one.in_ or ()}
        starts = tuple(fold(value) for one in own for value in one.starts_with or ())
        spelt = (fold(one or "") for one in text(distinct))
        counted = pl.Series([one in stated or one.startswith(starts) for one in spelt], dtype=pl.Boolean)
        distinct = distinct.filter(~counted)
        # Whoever filters the column has seen its refunds.
        returns = dataset.rules.returns == "net" and not own
        cancels = any(is_cancelled(value) for one in own for value in one.not_in or ())
        if len(distinct) and (marks := find_marks(title, distinct, returns, cancels)):
            yield marks


def _statuses_among(sheets: Sequence[Sheet], tested: Sequence[str]) -> list[str]:
    """Those of the columns that a filter tests in which cancelled lines may be marked."""
    found = []
    for sheet in sheets[-1:]:
        for column in filter(None, map(sheet.column, tested)):
            title = sheet.title(column)
            if is_status(title) or is_flag(title) or lists_statuses(text(_some(sheet, column)).drop_nulls()):
                found.append(column)
    return found


def _some(sheet: Sheet, column: str) -> pl.Series:
    return sheet.head([column], SAMPLE)[column].unique()


def _is_marked(sheet: Sheet, rows: pl.DataFrame, marks: Sequence[Marks], quantity: str) -> pl.Series:
    """A negative line is never marked: it may reverse a line that still counts."""
    own = [
        pl.col(one.column).cast(pl.String).is_in(one.values) for one in marks if one.column in rows.columns
    ]
    marked = rows.with_columns(pl.any_horizontal(False, *own).fill_null(False).alias(_MARKED))[_MARKED]
    return marked & ~(sheet.numbers(rows[quantity]) < 0).fill_null(False)


def _unmarked(sheet: Sheet, marks: Sequence[Marks], quantity: str) -> Sheet:
    tested = [one.column for one in marks if one.column in sheet.schema]

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        for batch in sheet.batches([*columns, *tested, quantity], {*coded, *({*tested} - {*columns})}):
            if (rows := batch.filter(~_is_marked(sheet, batch, marks, quantity))).height:
                yield rows.select(LINE, *columns)

    return replace(sheet, scan=scan)


def _without_reversals(
    sheets: Sequence[Sheet],
    unfiltered: Sequence[Sheet],
    dataset: Dataset,
    statuses: list[str],
    findings: Findings,
) -> list[Sheet]:
    """Leave out the negative twins of the cancelled lines that are gone, or they would be taken off twice."""
    quantity, read_as = dataset.sales.quantity, {sheet.name: sheet for sheet in sheets}
    keys = [key for key in dataset.keys if key not in statuses and all(key in one.schema for one in sheets)]

    def lines(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
        formats, order = read_as.get(sheet.name, sheets[-1]), _order_column(sheet)
        return rows.select(
            LINE,
            *(text(rows[key]) for key in keys),
            pl.lit(sheet.name).alias(_SHEET),
            formats.instants(rows[sheet.date]).dt.date().alias(_DAY),
            formats.numbers(rows[quantity]).alias(_UNITS),
            (text(rows[order]) if order else pl.lit(None, pl.String)).alias(_NUMBER),
        )

    def columns(sheet: Sheet) -> list[str]:
        return [sheet.date, quantity, *keys, *filter(None, [_order_column(sheet)])]

    found = []
    for sheet in sheets:
        spelt = sheet.distinct([quantity])[quantity]
        if len(below := spelt.filter(sheet.numbers(spelt) < 0)):
            found.append(lines(sheet, sheet.collect(columns(sheet), pl.col(quantity).is_in(below.implode()))))
    if not found:
        return list(sheets)
    negative, gone = pl.concat(found).with_columns(-pl.col(_UNITS)), [found[0].clear()]
    for sheet in (one for one in unfiltered if one.schema.keys() >= {*columns(one)}):
        for column, distinct in sheet.distinct(one for one in statuses if one in sheet.schema).items():
            if marks := find_marks(sheet.title(column), distinct, True, True):
                rows = sheet.collect(
                    [column, *columns(sheet)], pl.col(column).cast(pl.String).is_in(marks.values)
                )
                if left := read_as.get(sheet.name):
                    counted = left.collect([sheet.date], pl.col(LINE).is_in(rows[LINE].implode()))
                    rows = rows.join(counted, on=LINE, how="anti")
                gone.append(lines(sheet, rows).filter(pl.col(_UNITS) > 0))
    twins = _twins(pl.concat(gone).unique([_SHEET, LINE]), negative, [*keys, _UNITS])
    for sheet in sheets:
        rows = twins.filter(pl.col(_SHEET) == sheet.name).sort(LINE)
        findings.add("reversals", sheet.name, quantity, rows.height, sheet.examples(rows, None))
    return [sheet.without(twins.filter(pl.col(_SHEET) == sheet.name)[LINE]) for sheet in sheets]


def _order_column(sheet: Sheet) -> str | None:
    return next((column for column in sheet.schema if _ORDER.fullmatch(fold(column))), None)


def _twins(cancelled: pl.DataFrame, negative: pl.DataFrame, alike: list[str]) -> pl.DataFrame:
    """The `negative` lines that reverse a `cancelled` one, unlike the returns of other sales."""

    def paired(*more: str) -> pl.DataFrame:
        on = [*alike, *more]
        left, right = (
            one.with_columns(_nth=pl.int_range(pl.len()).over(on)) for one in (negative, cancelled)
        )
        return left.join(right, on=[*on, "_nth"], how="semi")

    if (by_order := paired(_NUMBER)).height:
        return by_order
    # Equal units on another day may be chance, unless nearly every cancelled line has such a twin.
    by_day, loosely = paired(_DAY), paired()
    return loosely if by_day.height < 0.8 * cancelled.height <= loosely.height else by_day
