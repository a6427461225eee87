"""One expectation about the data, and what to tell the user when it is not met."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import polars as pl

BETWEEN = "expect_column_values_to_be_between"
SUM = "expect_column_sum_to_be_between"


@dataclass(frozen=True)
class Check:
    name: str
    table: str
    expectation: str  # a Great Expectations type
    arguments: dict[str, Any]
    # Builds the messages from the failing rows and the observed value.
    explain: Callable[[pl.DataFrame, Any], list[str]]
    severity: str | None = None  # set only for a user's own expectation; the catalog has the others


def message(file: str, column: str | None, what: str, count: int, examples: Iterable[str], mend: str) -> str:
    where = f"{file}, column {column!r}" if column else file
    shown = "; ".join(examples)
    return f"{where}: {what}: {count:,}{f' ({shown})' if shown else ''}. {mend}".rstrip()
