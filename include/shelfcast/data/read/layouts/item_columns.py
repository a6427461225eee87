"""One column per item: turn each of its cells into a row."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config.sources import Sales
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.files.cells import cell_text
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.totals import TOTAL_WORD, amounts, sum_columns
from shelfcast.data.read.sheet import BATCH_ROWS, LINE, Sheet
from shelfcast.data.read.values.numbers import is_numbers
from shelfcast.data.read.values.text import blank, fold, is_typed

_SAMPLE_CELLS = 500_000
_CALENDAR = ("year", "quarter", "month", "week", "day", "weekday", "ordinal_day", "hour")


def by_item(sheets: Sequence[Sheet], sales: Sales, roles: Collection[str], findings: Findings) -> list[Sheet]:
    """Unpivot sheets that have one column per item into one row per date and item.

    `roles` are the columns that the dataset file uses for something else. The sheets' date formats must
    already be known.
    """
    settings = sales.item_columns
    assert settings
    # A file of one year may lack a product, but some file must have it.
    for name in settings.columns or []:
        if not any(sheet.column(name) for sheet in sheets):
            titles = map(sheets[0].title, sheets[0].schema)
            raise UserError(
                f"{sheets[0].name} has no column {name!r} for `item_columns`. {suggest(name, titles)}"
            )
    spelling = {fold(name): name for name in settings.columns or []}
    found = [_items(sheet, sales, roles, findings) for sheet in sheets]
    # One week's file is too short to show what a column is, so the other files decide for it.
    no_sales = {column for _, _, odd in found for column in odd}
    melted = []
    for sheet, (items, unlisted, _) in zip(sheets, found, strict=True):
        odd = [] if settings.columns else [column for column in items if column in no_sales]
        unlisted = [column for column in unlisted if column not in no_sales]
        for check, columns in (("doubtful_items", odd), ("unlisted_items", unlisted)):
            findings.add(
                check, sheet.name, None, len(columns), [f"column {sheet.title(c)!r}" for c in columns]
            )
        if not (items := [column for column in items if column not in odd]):
            raise UserError(
                f"{sheet.name} has no column of an item. Check `item_columns`, and the file's header."
            )
        names = {one: spelling.setdefault(fold(sheet.title(one)), sheet.title(one)) for one in items}
        melted.append(_melted(sheet, names, settings.key, sales.quantity))
    return melted


def _items(
    sheet: Sheet, sales: Sales, roles: Collection[str], findings: Findings
) -> tuple[list[str], list[str], list[str]]:
    """Return the item columns but for totals, the other columns of numbers, and those that hold no sales."""
    settings = sales.item_columns
    assert settings
    if sheet.column(settings.key):
        raise UserError(
            f"{sheet.name} already has a column {settings.key!r}. `item_columns.key` names a new column, "
            "which holds the names of the item columns. Choose another name."
        )
    taken = {sheet.date, *map(sheet.column, [*roles, *settings.ignore])}
    listed = [column for column in map(sheet.column, settings.columns or []) if column]
    if both := next((column for column in listed if column in taken), None):
        raise UserError(f"{sheet.name}: {both!r} has another role. Take it out of `item_columns.columns`.")
    free = [column for column in sheet.schema if column not in taken]
    rows = sheet.head([sheet.date, *free], max(_SAMPLE_CELLS // (len(free) + 1), 50))
    kinds = {column: _kind(rows[column]) for column in free}
    if settings.columns is None:
        for column in free:
            _refuse_no_item(sheet, column, kinds[column])
    items = listed if settings.columns else [column for column in free if not _unnamed(column)]
    for column in free:
        if (twice := re.fullmatch(r"(.*) \(column \d+\)", column)) and twice[1] in items:
            raise UserError(
                f"{sheet.name} has 2 columns named {sheet.title(column)!r}. Rename or remove one."
            )

    numeric = [column for column in free if kinds[column] == "numbers"]
    sums = _sums(rows, [c for c in numeric if c in items], sales.decimal)
    if listed and sums:
        raise UserError(
            f"{sheet.name}: the column {sheet.title(sums[0])!r} is the sum of other item columns, so their "
            "sales would count twice. Move it from `item_columns.columns` to `item_columns.ignore`."
        )
    findings.add("passed_over", sheet.name, None, len(sums), [f"column {sheet.title(c)!r}" for c in sums])
    unlisted = [column for column in numeric if column not in items]
    if unlisted:
        totals = _sums(rows, numeric, sales.decimal)
        unlisted = [column for column in unlisted if column not in totals]
    return [column for column in items if column not in sums], unlisted, _no_sales(sheet, rows, numeric)


def _unnamed(column: str) -> bool:
    return bool(re.fullmatch(r"column \d+|unnamed: \d+", column))


def _kind(values: pl.Series) -> str:
    return "empty" if blank(values, markers=True).all() else "numbers" if is_numbers(values) else "text"


def _refuse_no_item(sheet: Sheet, column: str, kind: str) -> None:
    """Reject a column that cannot be an item, because it holds text or has no name.

    Rejecting it whole keeps later messages from quoting its cells, which may be people's names.
    """
    if kind == "text" or (kind == "numbers" and _unnamed(column)):
        why = "does not hold numbers" if kind == "text" else "has no name"
        raise UserError(
            f"{sheet.name}: the column {sheet.title(column)!r} {why}, so it is no item. List it in "
            "`item_columns.ignore`, or give it a role as a key or a driver."
        )


def _sums(rows: pl.DataFrame, columns: list[str], decimal: str | None) -> list[str]:
    if len(columns) < 2:
        return []
    named = pl.Series(columns).str.contains(TOTAL_WORD).to_numpy()
    found = [sum_columns(values, named, True) for values in amounts([rows[c] for c in columns], decimal)]
    return [column for column, is_sum in zip(columns, np.any(found, 0), strict=True) if is_sum]


def _no_sales(sheet: Sheet, rows: pl.DataFrame, columns: list[str]) -> list[str]:
    """Columns that count the rows, or repeat a part of the date."""
    instants = sheet.instants(rows[sheet.date])
    if not columns or instants.drop_nulls().n_unique() < 5:
        return []
    rows, instants = rows.filter(instants.is_not_null()), instants.drop_nulls()
    parts = [getattr(instants.dt, part)().to_numpy().astype(float) for part in _CALENDAR]
    parts += [parts[_CALENDAR.index("weekday")] - 1]
    parts = [parts[0], *(part for part in parts if len(np.unique(part)) > 2)]
    values = next(amounts([rows[column] for column in columns])).T
    return [
        column
        for column, own in zip(columns, values, strict=True)
        if any((own == part).all() for part in parts) or (len(own) >= 20 and (np.diff(own) == 1).all())
    ]


def _melted(sheet: Sheet, items: Mapping[str, str], key: str, quantity: str) -> Sheet:
    """Unpivot the item columns. `items` maps each column to its item's name. Blank cells yield no row."""
    typed = all(is_typed(sheet.schema[column]) for column in items)
    kept = {name: dtype for name, dtype in sheet.schema.items() if name not in {*items, quantity}}
    size = max(BATCH_ROWS // max(sheet.collect([sheet.date]).height, 1), 1)

    def cells(column: pl.Series) -> pl.Series:
        if typed:
            return column.cast(pl.Float64)
        return (
            pl.Series(column.name, [*map(cell_text, column)], pl.String) if is_typed(column.dtype) else column
        )

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        index, names = [column for column in columns if column in kept], list(items)
        for start in range(0, len(names), size):
            some = names[start : start + size]
            for batch in sheet.batches([*index, *some], set(index).intersection(coded)):
                batch = batch.with_columns(cells(batch[column]) for column in some)
                long = batch.unpivot(some, index=[LINE, *index], variable_name="_item", value_name="_units")
                long = long.filter(~blank(long["_units"], markers=True))
                made = {key: pl.col("_item").replace(dict(items)), quantity: pl.col("_units")}
                if long.height:
                    yield long.with_columns(**made).select(LINE, *columns)

    schema = kept | {key: pl.String(), quantity: pl.Float64() if typed else pl.String()}
    return replace(sheet, schema=schema, scan=scan, under=key)
