"""Number the key combinations of batch after batch. Joining on several text columns is ten times slower."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import polars as pl

from shelfcast.core.hierarchy import key_columns
from shelfcast.core.panel import Flags, Indices
from shelfcast.data.read.values.text import text

_ODD = np.uint64(0x9E3779B97F4A7C15)


def as_text(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return rows.with_columns(text(rows[column]) for column in columns)


def is_first(numbers: Indices) -> Flags:
    """Where a value occurs for the first time."""
    return pl.Series(numbers).is_first_distinct().to_numpy()


class Spellings:
    """The distinct values of some columns of one sheet, numbered as they first appear.

    They are told apart by a 64-bit hash: among ten million, two share one once in 400,000 runs.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = list(columns)
        self.parts: list[pl.DataFrame] = []  # kept as they came, which also keeps categoricals' codes valid
        self._hashes = pd.Index([], dtype=np.uint64)

    def __len__(self) -> int:
        return len(self._hashes)

    def number(self, rows: pl.DataFrame) -> Indices:
        hashes = np.zeros(rows.height, np.uint64)
        for position, column in enumerate(self.columns):
            values = rows[column]
            hashes += (
                (values.to_physical() if values.dtype == pl.Categorical else values).hash(position).to_numpy()
            )
            hashes ^= hashes >> 29
            hashes *= _ODD
        numbers: Indices = self._hashes.get_indexer(hashes)
        if (numbers < 0).any():
            new = np.flatnonzero(numbers < 0)
            new = new[is_first(hashes[new])]
            self.parts.append(key_columns(rows, self.columns)[new])
            self._hashes = self._hashes.append(pd.Index(hashes[new]))
            numbers = self._hashes.get_indexer(hashes)
        return numbers


class Matcher:
    """Finds the rows of one sheet in a table of distinct keys."""

    def __init__(self, keys: pl.DataFrame) -> None:
        self._keys = keys.with_columns(pl.int_range(pl.len()).alias("_position"))
        self._spellings, self._positions = Spellings(keys.columns), np.empty(0, np.int64)

    def positions(self, rows: pl.DataFrame) -> Indices:
        """-1 for a row whose key is blank or not in the table."""
        spellings = self._spellings
        if not spellings.columns:  # a single series
            return np.zeros(rows.height, np.int64)
        numbers = spellings.number(rows)
        if len(spellings) > len(self._positions):
            new = as_text(spellings.parts[-1], spellings.columns)
            found = new.join(self._keys, on=spellings.columns, how="left", maintain_order="left")
            self._positions = np.append(self._positions, found["_position"].fill_null(-1).to_numpy())
        return self._positions[numbers]
