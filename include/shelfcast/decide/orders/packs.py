"""The quantities in which lines can be ordered."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices


@dataclass(frozen=True)
class Packs:
    """A row for each line. The methods take one quantity for each, or a row of them."""

    size: Floats
    minimum: Floats

    @classmethod
    def of(cls, lines: pl.DataFrame) -> Self:
        return cls(lines["pack_size"].to_numpy(), lines["min_order"].to_numpy())

    def take(self, rows: Indices) -> Self:
        return type(self)(self.size[rows], self.minimum[rows])

    @property
    def smallest(self) -> Floats:
        return np.maximum(np.ceil((self.minimum / self.size).round(6)), 1) * self.size

    def up(self, units: Floats) -> Floats:
        """The least permitted order that holds the `units`."""
        packed = np.ceil((units.T / self.size).round(6)) * self.size
        return np.where(packed > 0, np.maximum(packed, self.smallest), 0).round(9).T

    def down(self, units: Floats) -> Floats:
        """The largest permitted order within the `units`."""
        packed = np.floor((units / self.size).round(6)) * self.size
        return np.where(packed >= self.smallest, packed, 0).round(9)
