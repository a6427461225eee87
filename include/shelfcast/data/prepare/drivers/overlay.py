"""Lay the rows of a driver table or a plan over the series and periods."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, Indices, blocks
from shelfcast.data.prepare.codes import Rows
from shelfcast.data.prepare.rows import PERIOD
from shelfcast.data.prepare.sales.matrices import Highest, Mean

GROUP = "_group"  # the series that one row of a table applies to


@dataclass(frozen=True)
class Extent:
    """What one sheet of a table covers."""

    keys: list[str]  # the columns that it joins on
    columns: list[str]  # its drivers
    start: int  # its first period
    width: int  # the number of its periods
    is_plan: bool

    def cells(self, rows: Rows) -> Indices:
        """Each row's position in a flat matrix of groups x `width`."""
        return rows[GROUP].astype(np.int64) * self.width + rows[PERIOD] - self.start


def overlay(
    drivers: Mapping[str, Floats],
    first: int,
    extent: Extent,
    groups: Indices,
    batches: Iterable[Rows],
    labelled: Collection[str],
) -> None:
    """Write a table's values into `drivers`, whose columns run from period `first` to the horizon's end."""
    shape = int(groups.max()) + 1, extent.width
    matrices = {column: (Highest if column in labelled else Mean)(shape) for column in extent.columns}
    for rows in batches:
        cells = extent.cells(rows)
        for column, matrix in matrices.items():
            matrix.add(cells, rows[column])
    periods = slice(extent.start - first, extent.start - first + extent.width)
    for column, matrix in matrices.items():
        by_group = matrix.result()
        for block in blocks(len(groups), extent.width):
            given = by_group[groups[block]]
            np.copyto(drivers[column][block, periods], given, where=np.isfinite(given))
