"""Columns of Python values, as workbooks and SQLite give them: each cell has a type of its own."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq


def cell_text(value: Any) -> str:
    if isinstance(value, float | Decimal):
        spelt = f"{value:.0f}" if math.isfinite(value) and value == int(value) else f"{value:.15g}"
        # Write 1.234 as 1.2340, so that its point cannot be mistaken for a thousands separator.
        return f"{spelt}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", spelt) else spelt
    return "" if value is None else str(value)


def column_of(name: str, values: Sequence[Any]) -> pl.Series:
    """Build a typed column if all the cells have compatible types, and otherwise a column of text."""
    values = [None if value == "" else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {bool}:
        return pl.Series(name, values, pl.Boolean)
    if kinds == {int}:
        return pl.Series(name, values, pl.Int64)
    if kinds and kinds <= {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if kinds and kinds <= {date, datetime} and not any(getattr(value, "tzinfo", None) for value in values):
        instants = [datetime.combine(value, time()) if type(value) is date else value for value in values]
        return pl.Series(name, instants, pl.Datetime("ms"))
    return pl.Series(name, [cell_text(value) or None for value in values], pl.String)


def as_parquet(names: Sequence[str], batches: Iterable[Sequence[Sequence[Any]]]) -> bytes:
    """Rows of a query as a Parquet file. A column whose type differs between batches becomes text."""
    parts = [[column_of("", values) for values in zip(*rows, strict=True)] for rows in batches]
    columns = []
    for position in range(len(names)):
        pieces = [part[position] for part in parts] or [pl.Series(dtype=pl.String)]
        kinds = {piece.dtype for piece in pieces if piece.count()} or {pl.String()}
        if len(kinds) > 1 and not all(kind.is_numeric() for kind in kinds):
            pieces = [
                pl.Series([cell_text(value) or None for value in piece], dtype=pl.String) for piece in pieces
            ]
            kinds = {pl.String()}
        kind = kinds.pop() if len(kinds) == 1 else pl.Float64()
        columns.append(pl.concat([piece.cast(kind) for piece in pieces]).to_arrow())
    buffer = io.BytesIO()
    # A join may return two columns of the same name. Trailing spaces keep them distinct in the file, and are
    # trimmed when it is read.
    unique = [name + " " * names[:position].count(name) for position, name in enumerate(names)]
    pq.write_table(pa.table(columns, names=unique), buffer)
    return buffer.getvalue()
