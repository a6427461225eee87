"""Find the subtotal rows in Excel's compact pivot layout.

There, a group's row looks like any other, and can only be recognised as the sum of the rows next to it.
"""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.data.read.layouts.totals import SURELY, agree

_DEEPEST = 4
_FEW_COLUMNS = 4


def outline_levels(labels: pl.DataFrame, values: Floats, whole: bool) -> Indices:
    """Return each row's outline level: 1 for the outermost groups, 2 for their subgroups, and 0 for data.

    Levels are negative if subtotals come below their rows. No label marks a subtotal, so all rows must fit
    one tree of sums, or else all are data. `whole` is False if these are only the table's first rows.
    """
    width = values.shape[1]
    # Among a few columns, one may be a price, which does not add up.
    choices = [values, *(values[:, [n]] for n in range(width) if 1 < width <= _FEW_COLUMNS)]
    for chosen in choices if len(values) > 2 else ():
        for step in (1, -1) if whole else (1,):
            for rounded in (False, True):
                tree = _Tree(chosen[::step], rounded)
                for depth in range(_DEEPEST, 0, -1):
                    levels = tree.levels(depth, whole)
                    if levels is not None and _named_apart(labels, levels[::step]):
                        return step * levels[::step]
    return np.zeros(len(values), np.int64)


def _named_apart(labels: pl.DataFrame, levels: Indices) -> bool:
    """Whether, in some column, most group rows have a label that no data row has."""
    groups, rows = labels.filter(levels > 0), labels.filter(levels == 0)
    return any(
        column.is_in(rows[column.name].unique().implode(), nulls_equal=True).sum() < len(column) / 2
        for column in groups
    )


class _Tree:
    """Parses rows into nested groups, in which each group's first row is the sum of its children."""

    def __init__(self, values: Floats, rounded: bool) -> None:
        self.values, self.rounded = values, rounded
        self.running = np.vstack([np.zeros(values.shape[1]), values.cumsum(0)])
        self.ends: dict[int, int | None] = {}

    def levels(self, depth: int, whole: bool) -> Indices | None:
        size, row = len(self.values), 0
        groups: list[tuple[int, int, int]] = []  # a row, how many levels lie under it, and how many children
        while row < size and (end := self._group(row, depth, groups)) is not None:
            row = end
        groups = [group for group in groups if group[0] < row]
        # The first rows of a table may end within a group.
        if row < (size if whole else size / 2):
            return None
        sums = self.values[[start for start, _, children in groups if children > 1]]
        if len(np.unique(sums[sums != 0])) < SURELY or len(sums) < len(groups) / 4:
            return None
        levels = np.zeros(size, np.int64)
        for start, under, _ in groups:
            levels[start] = depth + 1 - under
        return levels

    def _group(self, row: int, depth: int, groups: list[tuple[int, int, int]]) -> int | None:
        """Return the row after the group that `row` heads, or None if it heads none. Appends to `groups`."""
        if depth == 1:
            if row not in self.ends:
                self.ends[row] = self._end_of_rows(row)
            if (end := self.ends[row]) is not None:
                groups.append((row, 1, end - row - 1))
            return end
        child, children, summed = row + 1, 0, np.zeros(self.values.shape[1])
        while child < len(self.values) and (end := self._group(child, depth - 1, groups)) is not None:
            summed, child, children = summed + self.values[child], end, children + 1
            if agree(self.values[row], summed, children, self.rounded).all():
                groups.append((row, depth, children))
                return end
        return None

    def _end_of_rows(self, row: int) -> int | None:
        """Return the end of the shortest run of rows below `row` that adds up to it, or None."""
        for reach in (32, 1024, len(self.values)):  # most groups are short
            sums = self.running[row + 2 : row + 2 + reach] - self.running[row + 1]
            fits = agree(self.values[row], sums, np.arange(1.0, len(sums) + 1)[:, None], self.rounded).all(1)
            if fits.any():
                return row + 2 + int(fits.argmax())
        return None
