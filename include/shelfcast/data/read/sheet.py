"""A table from any source, read lazily in batches. Each row carries its line number, for messages."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.values.dates import DateFormat
from shelfcast.data.read.values.numbers import numbers
from shelfcast.data.read.values.text import fold

LINE = "_line"
BATCH_ROWS = 1_000_000
# An e-mail address or a phone number, which messages must not quote. A footnote or a shifted row can put one
# in any column.
_CONTACT = re.compile(
    r"[^\s@]+@\S+\.\w|(?<![\w:])\+\d[\d ()/-]{7,}|\b\d{3}\)?[ -]\d{3}-\d{4}\b|(?i:\b(tel|phone)\b\W*\d)"
)


@dataclass(frozen=True)
class Sheet:
    name: str
    schema: dict[str, pl.DataType]
    scan: Callable[[list[str], Collection[str]], Iterator[pl.DataFrame]]  # see `batches`
    unit: str = "line"  # what messages call a LINE: "line" in a text file, and otherwise "row"
    wide: bool = False  # each date was a column
    date: str = ""  # the column of dates
    instants: Callable[[pl.Series], pl.Series] = field(default_factory=DateFormat)
    decimals: Mapping[str, str] = field(default_factory=dict)
    titles: Mapping[str, str] = field(default_factory=dict)  # the columns' names as the file spells them
    under: str = ""  # after item columns are unpivoted, the column that holds their names

    def title(self, column: str) -> str:
        return self.titles.get(column) or column

    def column(self, name: str) -> str | None:
        """The column that a setting means by `name`, whatever its case and spacing."""
        folded = fold(name)
        for spelt in (name, folded, folded.lstrip("_^*"), folded.replace("_", " ")):
            if spelt in self.schema:
                return spelt
        plain = folded.replace("_", " ")
        return next((column for column in self.schema if fold(column).replace("_", " ") == plain), None)

    def find(self, name: str, setting: str) -> str:
        if (column := self.column(name)) is None:
            raise UserError(
                f"{self.name} has no column {name!r} for `{setting}`. {suggest(name, self.schema)}"
            )
        return column

    def require(self, columns: Iterable[str]) -> None:
        for column in columns:
            if column not in self.schema:
                raise UserError(f"{self.name} has no column {column!r}. {suggest(column, self.schema)}")

    def batches(self, columns: Iterable[str], coded: Collection[str] = ()) -> Iterator[pl.DataFrame]:
        """Yield batches of LINE and `columns`.

        The `coded` ones may be categoricals, which join much faster.
        """
        return self.scan(list(dict.fromkeys(columns)), coded)

    def collect(self, columns: Iterable[str], condition: pl.Expr | None = None) -> pl.DataFrame:
        columns = list(dict.fromkeys(columns))
        empty = pl.DataFrame(schema={LINE: pl.Int64} | {column: self.schema[column] for column in columns})
        batches = (batch if condition is None else batch.filter(condition) for batch in self.batches(columns))
        return pl.concat([empty, *batches])

    def head(self, columns: Iterable[str], count: int) -> pl.DataFrame:
        """Up to `count` of the first rows."""
        columns = list(dict.fromkeys(columns))
        first = next((batch for batch in self.batches(columns) if batch.height), None)
        return self.collect(columns) if first is None else first.head(count)

    def distinct(self, columns: Iterable[str]) -> dict[str, pl.Series]:
        found = {column: pl.Series(column, dtype=self.schema[column]) for column in columns}
        for batch in self.batches(found) if found else ():
            found = {
                column: pl.concat([seen, batch[column].unique()]).unique() for column, seen in found.items()
            }
        return found

    def numbers(self, values: pl.Series, flags: bool = False) -> pl.Series:
        return numbers(values, self.decimals.get(values.name, "."), flags)

    def without(self, lines: pl.Series) -> Self:
        def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
            return (batch.filter(~pl.col(LINE).is_in(lines.implode())) for batch in self.scan(columns, coded))

        return replace(self, scan=scan) if len(lines) else self

    def examples(self, rows: pl.DataFrame, column: str | None) -> list[str]:
        """Describe the first three `rows` for a message: each one's line, and its value in `column`."""
        found = []
        for row in rows.head(3).iter_rows(named=True):
            header = self.date if self.wide else self.under
            under = f" under {row[header]}" if header in row and column != header else ""
            value = "" if column is None or row[column] is None else str(row[column])
            value = "" if _CONTACT.search(value[:200]) else value.strip("\n").partition("\n")[0]
            found.append(f"{self.unit} {row[LINE]}{under}" + (f": {value[:60]!r}" if value.strip() else ""))
        return found
