"""Tell a table's columns of labels from its columns of values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import polars as pl

from shelfcast.core.config import Source
from shelfcast.data.read.layouts.sum_rows import SumRows, sum_rows
from shelfcast.data.read.layouts.totals import TOTAL_WORD, amounts
from shelfcast.data.read.layouts.wide import date_headers
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import NOTHING

SAMPLE = 5_000  # the number of rows that are examined to recognise a pivot table
_AMOUNT = re.compile(r"\W{0,3}([A-Z]{1,3}[$ ]+)?\d[\d.,'\s]*(e[+-]?\d+)?(\W{0,3}|\s\w{1,3}\.?)", re.I)
EDGE = 15  # a wide table is sampled by this many columns from each end


@dataclass(frozen=True)
class Roles:
    """What the dataset file says of the columns. The rest is told from the values."""

    labels: Collection[str] = ()  # keys and dates, which may be numbers
    amounts: Collection[str] = ()  # quantity and revenue, which add up
    drivers: Collection[str] = ()  # neither labels nor amounts
    wanted: Collection[str] = ()  # every column that the dataset uses; these are never dropped


UNKNOWN = Roles()


def with_leading_labels(sheet: Sheet, roles: Roles) -> Roles:
    """In a table with one column per date, treat the columns left of the dates as labels, even if numeric."""
    columns, dates = list(sheet.schema), [] if roles.amounts else date_headers(sheet)
    leading = columns[: columns.index(dates[0])] if len(dates) > 1 else []
    return replace(roles, labels={*roles.labels, *(one for one in leading if not re.search(TOTAL_WORD, one))})


def sample(sheet: Sheet, roles: Roles) -> pl.DataFrame:
    columns = list(sheet.schema)
    chosen = {*columns[:EDGE], *columns[-EDGE:], *roles.labels, *roles.amounts}
    return sheet.head([column for column in columns if column in chosen], SAMPLE)


def texts_of(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return rows.select(pl.col(columns).cast(pl.String).str.strip_chars().replace("", None))


def split_columns(rows: pl.DataFrame, roles: Roles, leading: bool = False) -> tuple[list[str], list[str]]:
    """The columns of labels, and those of values. With `leading`, labels stand left of all values."""
    columns = [one.name for one in rows.drop(LINE) if one.name not in roles.drivers and spellings(one)]
    values = [column for column in columns if column in roles.amounts]
    if not values:
        numeric = [one for one in columns if one not in roles.labels and _holds_values(rows[one])]
        # Numbers to the left of a label are labels too, such as the number of a store.
        inner = columns[: columns.index(numeric[-1])] if numeric else []
        last = max((n for n, column in enumerate(inner) if column not in numeric), default=0)
        values = [column for column in columns[last:] if column in numeric]
        if len(values) > 1 and values[0] == columns[0]:
            values = values[1:]
    end = columns.index(values[0 if leading else -1]) if values else len(columns)
    return [c for n, c in enumerate(columns) if c not in values and (n < end or c in roles.labels)], values


def spellings(column: pl.Series) -> list[str]:
    """Return up to 100 distinct non-blank values from each end of the column, as text.

    This runs on every dataset, so it avoids the slower, complete parsers.
    """
    distinct = column.drop_nulls().unique(maintain_order=True).cast(pl.String)
    spelt = (one.strip() for one in dict.fromkeys([*distinct.head(100), *distinct.tail(100)]))
    return [one for one in spelt if one.lower() not in ("", *NOTHING)]


def _holds_values(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return column.dtype.is_numeric()
    words = [one for one in spellings(column) if not _AMOUNT.fullmatch(one)]
    return len(words) <= len(spellings(column)) / 2 and not any(re.search(TOTAL_WORD, one) for one in words)


def sums_among(rows: pl.DataFrame, source: Source, roles: Roles, whole: bool) -> SumRows | None:
    """Find which of `rows` are sums of others, or return None if they lack labels or values.

    If the decimal mark is unknown, the one that finds more sums is used.
    """
    labels, values = split_columns(rows, roles)
    if not labels or not values or rows.height < 2:
        return None
    texts, readings = texts_of(rows, labels), amounts([rows[column] for column in values], source.decimal)
    return max((sum_rows(texts, one, whole) for one in readings), key=lambda sums: sums.found.sum())
