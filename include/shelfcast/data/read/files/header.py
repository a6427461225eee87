"""Find the header among title rows, and give the columns the names that the dataset file uses."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from shelfcast.core.config import Source
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.files.stacked import DAY, Stacked, stacked
from shelfcast.data.read.files.units import holds_units
from shelfcast.data.read.values.text import fold

SAMPLE_ROWS = 100
Row = tuple[int, list[str]]  # a line number and its cells
_NUMBER = re.compile(r"\s*-?\d[\d.,]*\s*")


@dataclass(frozen=True)
class Header:
    cells: list[str]
    above: list[int]  # the lines of titles
    units: int | None  # the line of a row of units
    last: Row  # the data starts below this


@dataclass(frozen=True)
class Naming:
    source: Source
    wanted: Collection[str]  # the columns that the dataset file names

    def hits(self, cells: Sequence[str]) -> int:
        """Count the cells that are column names from the dataset file."""
        found, wanted = (
            {fold(name).replace("_", " ") for name in names}
            for names in (cells, [*self.wanted, *self.source.rename, *self.source.named_columns])
        )
        return len(found & wanted)

    def find_header(self, rows: Sequence[Row]) -> int | None:
        """Return the header's index in `rows`, or its last row's index if it has several.

        The header is the row with the most wanted names, among those about as wide as the data.
        """
        position, count = self._likeliest(rows), self.source.header_rows
        if position is None or count == 1:
            return position
        if self.source.header_row:
            return position + count - 1 if position + count <= len(rows) else None

        def fit(last: int) -> tuple[int, ...]:
            header = self._stacked(rows, last)
            full = all(any(map(str.strip, cells)) for _, cells in rows[last + 1 - count : last + 1])
            if header.periods > 1:
                return full, True, -last
            figures = any(_NUMBER.fullmatch(cell) or DAY.fullmatch(cell) for cell in rows[last][1])
            return full, False, not figures, self.hits(header.names), sum(map(bool, header.names)), last

        return max(range(count - 1, min(position + count, len(rows))), key=fit, default=None)

    def cells(self, rows: Sequence[Row], position: int) -> list[str]:
        """The names in the header that ends at `position`."""
        return rows[position][1] if self.source.header_rows == 1 else self._stacked(rows, position).names

    def header(self, file: str, rows: Sequence[Row], position: int, unit: str) -> Header:
        count, (line, lowest) = self.source.header_rows, rows[position]
        below = [cells for _, cells in rows[position + 1 :]]
        # Error messages quote column names. A data row, which may name people, must not be taken for the
        # header.
        if count > 1:
            header = self._stacked(rows, position)
            if header.flaw:
                raise UserError(f"{file}: the header that ends at {unit} {line} {header.flaw}.")
            if _is_data(lowest, below, DAY) or (not header.periods and _is_data(lowest, below, _NUMBER)):
                raise UserError(
                    f"{file}, {unit} {line}, holds data, so the header does not have {count} rows. "
                    "Correct `header_rows`, or give the header's first row in `header_row`."
                )
        elif not self.hits(lowest) and _is_data(lowest, below, DAY):
            raise UserError(
                f"{file}, {unit} {line}, holds data where the header should be. Add a row with the "
                "columns' names, or say where it is with `header_row` and `header_rows`."
            )
        units = len(below) > 1 and holds_units(below[0], below[1:])
        last, above = rows[position + units], [line for line, _ in rows[: position + 1 - count]]
        return Header(self.cells(rows, position), above, last[0] if units else None, last)

    def _stacked(self, rows: Sequence[Row], last: int) -> Stacked:
        cells = [cells for _, cells in rows[last + 1 - self.source.header_rows : last + 1]]
        return stacked(cells, lambda name: self.hits([name]) > 0)

    def _likeliest(self, rows: Sequence[Row]) -> int | None:
        if self.source.header_row:
            return next((n for n, (line, _) in enumerate(rows) if line == self.source.header_row), None)
        filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
        if not any(filled):
            return None
        widest = max(filled)
        hits = [
            self.hits(cells) if count > widest / 2 else 0
            for count, (_, cells) in zip(filled, rows, strict=True)
        ]
        if max(hits):
            return hits.index(max(hits))
        return next(n for n, count in enumerate(filled) if count >= 0.75 * widest)

    def columns(self, file: str, header: Sequence[str]) -> list[str]:
        """Return unique column names.

        Wanted columns are spelt as in the dataset file. The others are normalised, so that they match between
        tables.
        """
        folded = [fold(cell) for cell in header]
        renamed = {fold(old): fold(new) for old, new in self.source.rename.items()}
        for old in self.source.rename:
            if fold(old) not in folded:
                raise UserError(f"{file} has no column {old!r} to rename. {suggest(old, header)}")
        # "On hand" is on_hand, unless the file has both.
        spelling = {
            fold(name).replace("_", " "): name
            for name in self.wanted
            if fold(name) not in folded and fold(name) not in renamed.values()
        }
        spelling |= {fold(name): name for name in self.wanted}
        names: dict[str, None] = {}
        for position, key in enumerate((renamed.get(key, key) for key in folded), 1):
            # Names that start with _ are ours, and polars reads ^...$ and * as patterns.
            name = spelling.get(key) or re.sub(r"^[_^*]+", "", key) or f"column {position}"
            if name in names:
                if key in spelling:
                    raise UserError(f"{file} has 2 columns named {name!r}. Rename or remove one.")
                name = f"{name} (column {position})"
            names[name] = None
        return list(names)

    def titles(self, columns: Sequence[str], header: Sequence[str]) -> dict[str, str]:
        """Map each column to its name for messages: as the file spells it, or as `rename` gives it."""
        renamed = {fold(old): new for old, new in self.source.rename.items()}
        spelt = (renamed.get(fold(cell)) or " ".join(cell.split()) for cell in header)
        return dict(zip(columns, spelt, strict=True))


def _is_data(cells: Sequence[str], below: Sequence[Sequence[str]], figure: re.Pattern[str]) -> bool:
    """Whether the row is data: one of its cells matches `figure`, and so do the cells just beneath it."""
    return bool(below) and any(
        figure.fullmatch(cell) and all(n < len(row) and figure.fullmatch(row[n]) for row in below[:2])
        for n, cell in enumerate(cells)
    )
