"""Number the key combinations in batches of rows by hashing, ten times faster than a join on text columns."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.hierarchy import key_columns
from shelfcast.data.prepare.codes import codes_of, grown
from shelfcast.data.prepare.sales.numbering import ODD, Keys, Numbering
from shelfcast.data.read.values.spelling import Speller
from shelfcast.data.read.values.text import text


def as_text(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return rows.with_columns(text(rows[column]) for column in columns)


class Spellings:
    """The distinct values of some columns of one sheet, numbered as they first appear.

    They are told apart by a 64-bit hash: among ten million, two share one once in 400,000 runs.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = list(columns)
        self.parts: list[pl.DataFrame] = []  # kept as they came, which also keeps categoricals' codes valid
        self._numbering = Numbering()

    def __len__(self) -> int:
        return self._numbering.count

    def number(self, rows: pl.DataFrame) -> Indices:
        hashes = np.zeros(rows.height, np.uint64)
        for position, column in enumerate(self.columns):
            values = rows[column]
            hashes += (
                (values.to_physical() if values.dtype == pl.Categorical else values).hash(position).to_numpy()
            )
            hashes ^= hashes >> 29
            hashes *= ODD
        numbers, new = self._numbering.number(hashes)
        if len(new):
            self.parts.append(key_columns(rows, self.columns)[new])
        return numbers


class Matcher:
    """Finds the rows of sheets in a table of distinct, coded keys: in any spelling, unless `exact`."""

    def __init__(self, keys: pl.DataFrame, exact: bool = False) -> None:
        self._coders = {one.name: _Coder(one.dtype.categories, exact) for one in keys}  # type: ignore[attr-defined]
        # In the table a null gets a code of its own, so that no blank or unknown key finds it.
        codes = (
            np.where(keys[name].is_null(), len(coder.labels) + 1, codes_of(keys[name]))
            for name, coder in self._coders.items()
        )
        self._numbering = Numbering()
        self._numbering.add(self._packed(codes, keys.height))

    def positions(self, rows: pl.DataFrame) -> Indices:
        """-1 for a row whose key is blank or not in the table."""
        if not self._coders:  # a single series
            return np.zeros(rows.height, np.int32)
        codes = (coder.codes(rows[name]) for name, coder in self._coders.items())
        return self._numbering.find(self._packed(codes, rows.height))

    def _packed(self, columns: Iterable[Indices], count: int) -> Keys:
        """The codes as the digits of one number. If it overflows, the odd base makes it a hash."""
        keys = np.zeros(count, np.int64)
        for codes, coder in zip(columns, self._coders.values(), strict=True):
            keys *= (len(coder.labels) + 2) | 1
            keys += codes
        return keys.view(np.uint64)


class _Coder:
    """Gives a column's values their codes among sorted `labels`, and cleans up each spelling only once."""

    def __init__(self, labels: pl.Series, exact: bool) -> None:
        self.labels, self._speller = labels, Speller(labels, exact)
        self._known: dict[str, tuple[Numbering, Indices]] = {}  # by type: the spellings, and their codes
        self._kept: list[pl.Series] = []  # a categorical's codes are valid only while some column uses them

    def codes(self, values: pl.Series) -> Indices:
        """0 for a value that is blank or unknown."""
        values = values.cast(pl.Categorical) if values.dtype == pl.String else values
        kind = str(values.dtype)
        spellings, known = self._known.get(kind) or (Numbering(), np.empty(0, np.int32))
        is_text = values.dtype == pl.Categorical
        numbers = codes_of(values) if is_text else spellings.number(values.hash().to_numpy())[0]
        known = grown(known, numbers.max(initial=0) + 1, -1)
        self._known[kind] = spellings, known
        if (codes := known.take(numbers)).min(initial=0) >= 0:
            return codes
        new = np.flatnonzero(codes < 0)
        new = new[pl.Series(numbers[new]).arg_unique().to_numpy()]
        self._kept.append(values[new])
        found = self._look_up(names := text(self._kept[-1]))
        if len(missed := np.flatnonzero(found == 0)):
            found[missed] = self._look_up(self._speller.known(names[missed]))
        known[numbers[new]] = found
        return known.take(numbers)

    def _look_up(self, names: pl.Series) -> Indices:
        if self.labels.is_empty():
            return np.zeros(len(names), np.int32)
        at = self.labels.search_sorted(names).clip(0, len(self.labels) - 1)
        return np.where(self.labels.gather(at).eq_missing(names), at.to_numpy() + 1, 0)
