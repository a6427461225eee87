"""Wide layout: turn one column per date into one row per date."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import polars as pl

from shelfcast.errors import UserError
from shelfcast.ingest.files.cells import cell_text
from shelfcast.ingest.sheet import BATCH_ROWS, LINE, Sheet
from shelfcast.ingest.values.text import blank, is_typed


def melt(sheet: Sheet, headers: list[str], date: str, value: str) -> Sheet:
    """`headers` are the columns that name a date. A blank cell is no row."""
    if not headers:
        raise UserError(
            f"{sheet.name} has `layout: wide`, but no column is named by a date. If its columns are codes "
            "such as d_1, add `calendar: {path: ...}`; if it has a column of dates, remove `layout`."
        )
    names, dated = list(sheet.schema), set(headers)
    for name in names[max(names.index(headers[0]) - 1, 0) : names.index(headers[-1]) + 2]:
        looks_dated = re.sub(r"\d+", "0", name).startswith(re.sub(r"\d+", "0", headers[0]))
        if name not in dated and looks_dated:
            raise UserError(
                f"{sheet.name}: the column {name!r} is named like the dates beside it, but is no date, "
                "is not in the calendar, or is there twice. Correct its name, or remove it."
            )
    typed = all(is_typed(sheet.schema[header]) for header in headers)
    kept = {name: dtype for name, dtype in sheet.schema.items() if name not in dated | {date, value}}

    def cells(column: pl.Series) -> pl.Series:
        if typed:
            return column.cast(pl.Float64)
        if is_typed(column.dtype):
            return pl.Series(column.name, [*map(cell_text, column)], pl.String)
        return column

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        index = [column for column in columns if column in kept]
        size = max(BATCH_ROWS // max(sheet.collect([]).height, 1), 1)
        for start in range(0, len(headers), size):
            some = headers[start : start + size]
            for batch in sheet.batches([*index, *some], set(index).intersection(coded)):
                batch = batch.with_columns(cells(batch[header]) for header in some)
                long = batch.unpivot(some, index=[LINE, *index], variable_name=date, value_name=value)
                yield long.filter(~blank(long[value], markers=True)).select(LINE, *columns)

    schema = kept | {date: pl.String(), value: pl.Float64() if typed else pl.String()}
    return replace(sheet, schema=schema, scan=scan, wide=True, date=date)
