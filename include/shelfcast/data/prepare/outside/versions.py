"""Keep the newest version of each cell of an outside forecast, in whatever order its rows come."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices


class Newest:
    """Nodes x dates. Its size does not depend on the number of versions."""

    def __init__(self, nodes: int, dates: int) -> None:
        self.values = np.full((nodes, dates), np.nan, np.float32)
        self.rows = np.zeros((nodes, dates), np.int32)  # how many the newest version has
        self._made = np.full(nodes * dates, np.iinfo(np.int64).min)

    def add(self, node: Indices, date: Indices, made: Indices, value: Floats) -> None:
        cell, rows = node.astype(np.int64) * self.values.shape[1] + date, self.rows.ravel()
        rows[cell[made > self._made[cell]]] = 0
        np.maximum.at(self._made, cell, made)
        newest = made == self._made[cell]
        np.add.at(rows, cell[newest], np.int32(1))
        self.values.ravel()[cell[newest]] = value[newest]
