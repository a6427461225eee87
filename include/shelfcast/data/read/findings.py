"""Count the problems found while reading data, with examples. Validation decides how severe each one is."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from shelfcast.core.checks import CHECKS
from shelfcast.data.read.sheet import Sheet

_EXAMPLES = 3
_SCHEMA: dict[str, Any] = {
    "check": pl.String,
    "file": pl.String,
    "column": pl.String,
    "count": pl.Int64,
    "examples": pl.List(pl.String),
}


class Findings:
    def __init__(self) -> None:
        self._found: dict[tuple[str, str, str | None], tuple[int, list[str]]] = {}

    def add(
        self, check: str, file: str, column: str | None, count: int, examples: Iterable[str] = ()
    ) -> None:
        if not CHECKS[check].counted:  # validation would never report it
            raise ValueError(f"{check} is not declared as counted.")
        if count:
            before, shown = self._found.get((check, file, column), (0, []))
            self._found[check, file, column] = before + int(count), [*shown, *examples][:_EXAMPLES]

    def add_rows(self, check: str, sheet: Sheet, column: str, rows: pl.DataFrame) -> None:
        """Count `rows` of a sheet, and keep the first few as they stand in the file."""
        if rows.height:
            examples = sheet.examples(rows, column if CHECKS[check].quoted else None)
            self.add(check, sheet.name, column, rows.height, examples)

    def extend(self, found: pl.DataFrame) -> None:
        """Add what another's `to_frame` gave."""
        for row in found.iter_rows():
            self.add(*row)

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame([(*where, *what) for where, what in self._found.items()], _SCHEMA, orient="row")
