"""Wide layout: turn one column per date into one row per date."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import polars as pl

from shelfcast.core.config.sources import DATE_ORDERS
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.cells import cell_text
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.sheet import BATCH_ROWS, LINE, Sheet
from shelfcast.data.read.values.dates import DateFormat
from shelfcast.data.read.values.fiscal import with_fiscal_headers
from shelfcast.data.read.values.text import blank, is_typed

_SUM_OR_SPACER = r"(^|[\W\d])q[1-4]\b|^(fy ?)?\d{4}$|^column \d+$"


def date_headers(sheet: Sheet, date_format: str | None = None) -> list[str]:
    """The columns whose names are dates."""
    names = pl.Series(list(sheet.schema))
    readings = [
        DateFormat(order)(names).is_not_null() for order in ([date_format] if date_format else DATE_ORDERS)
    ]
    dates = [name for name, *readable in zip(names, *readings, strict=True) if any(readable)]
    return with_fiscal_headers(names.to_list(), dates)


def period_columns(sheet: Sheet, headers: list[str], findings: Findings) -> list[str]:
    """Of the `headers` that name a date, those that are periods and not sums of periods.

    Any other column among them is refused: it could be a period with a mistyped name.
    """
    if not headers:
        raise UserError(
            f"{sheet.name} has `layout: wide`, but no column is named by a date. If its columns are codes "
            "such as d_1, add `calendar: {path: ...}`; if the years stand above the months, set "
            "`header_rows: 2`; if it has a column of dates, remove `layout`."
        )
    ((usual, _),) = Counter(map(_shape, headers)).most_common(1)
    periods = [header for header in headers if _shape(header) == usual]
    names, dated = list(sheet.schema), set(headers)
    first, last = names.index(periods[0]), names.index(periods[-1])
    sums = []
    for position, name in enumerate(names):
        among = first < position < last or name in dated
        if name in dated and _shape(name) == usual:
            continue
        if (among or position > last) and (re.search(TOTAL, name) or re.search(_SUM_OR_SPACER, name)):
            sums.append(repr(name))
        elif among or (position in (first - 1, last + 1) and _shape(name).startswith(usual)):
            raise UserError(
                f"{sheet.name}: the column {name!r} stands among the dates, but is not a date like them, "
                "is not in the calendar, or is there twice. Correct its name, or remove it. If it is a sum, "
                "set `subtotals: true`."
            )
    findings.add("passed_over", sheet.name, None, len(sums), [f"column {name}" for name in sums])
    return periods


def _shape(name: str) -> str:
    """Return the pattern of a date header, ignoring punctuation and any time of day.

    A number becomes 0, a word a, and the letter Q stays q. So "Mar 2024" is a0, and "2024-03-01" is 000.
    """
    day = re.sub(r"[t ]\d+:\d\d.*|(?<=\d)(st|nd|rd|th)\b", "", name)
    tokens = re.findall(r"\d+|[^\W\d_]+", day)
    return "".join("0" if token.isdecimal() else "q" if token == "q" else "a" for token in tokens)


def melt(sheet: Sheet, headers: list[str], date: str, value: str) -> Sheet:
    """Unpivot the period columns `headers` into a `date` and a `value` column. Blank cells yield no row."""
    dated = set(headers)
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
