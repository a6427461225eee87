"""A table from any source, read in batches whose rows know their line."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from shelfcast.errors import UserError, suggest
from shelfcast.ingest.values.dates import DateFormat
from shelfcast.ingest.values.numbers import numbers

LINE = "_line"
BATCH_ROWS = 1_000_000


@dataclass(frozen=True)
class Sheet:
    name: str
    schema: dict[str, pl.DataType]
    scan: Callable[[list[str], Collection[str]], Iterator[pl.DataFrame]]  # see `batches`
    unit: str = "line"  # what LINE counts
    wide: bool = False  # each date was a column
    date: str = ""  # the column of dates
    instants: Callable[[pl.Series], pl.Series] = field(default_factory=DateFormat)
    decimals: Mapping[str, str] = field(default_factory=dict)

    def require(self, columns: Iterable[str]) -> None:
        for column in columns:
            if column not in self.schema:
                raise UserError(f"{self.name} has no column {column!r}. {suggest(column, self.schema)}")

    def batches(self, columns: Iterable[str], coded: Collection[str] = ()) -> Iterator[pl.DataFrame]:
        """LINE and `columns`. The `coded` ones may come as categoricals, which join far faster than text."""
        return self.scan(list(dict.fromkeys(columns)), coded)

    def collect(self, columns: Iterable[str], condition: pl.Expr | None = None) -> pl.DataFrame:
        columns = list(dict.fromkeys(columns))
        empty = pl.DataFrame(schema={LINE: pl.Int64} | {column: self.schema[column] for column in columns})
        batches = (batch if condition is None else batch.filter(condition) for batch in self.batches(columns))
        return pl.concat([empty, *batches])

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
        """Where the first few of `rows` stand, and what `column` says there."""
        found = []
        for row in rows.head(3).iter_rows(named=True):
            under = (
                f" under {row[self.date]}" if self.wide and self.date in row and column != self.date else ""
            )
            value = "" if column is None or row[column] is None else str(row[column])
            found.append(f"{self.unit} {row[LINE]}{under}" + (f": {value[:60]!r}" if value.strip() else ""))
        return found
