"""Sum lines into series x period matrices, one batch at a time."""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices


class Total:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.values = np.zeros(shape, np.float32)

    def add(self, cells: Indices, values: Floats) -> None:
        values = values.astype(np.float32)
        values[np.isnan(values)] = 0
        np.add.at(self.values.reshape(-1), cells, values)


class Mean:
    """The mean of each cell's lines, or NaN where no line gave a value."""

    def __init__(self, shape: tuple[int, int]) -> None:
        # The sum and the count side by side, so that a line costs one trip to memory and not two.
        self._sums = np.zeros(shape, np.complex64)

    def add(self, cells: Indices, values: Floats) -> None:
        terms = np.empty(len(values), np.complex64)
        terms.real, terms.imag = values, 1
        terms[np.isnan(values)] = 0
        np.add.at(self._sums.reshape(-1), cells, terms)

    def result(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sums.real / self._sums.imag


class DistinctMean:
    """The mean of a cell's distinct values. A mean over its lines would depend on how much was sold."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._first = np.full(shape, np.nan, np.float32)
        self._others: list[pl.DataFrame] = []

    def add(self, cells: Indices, values: Floats) -> None:
        first, values = self._first.reshape(-1), values.astype(np.float32)
        new = np.isnan(first[cells]) & ~np.isnan(values)
        first[cells[new]] = values[new]
        if (other := (first[cells] != values) & ~np.isnan(values)).any():
            self._others.append(pl.DataFrame({"cell": cells[other], "value": values[other]}).unique())

    def result(self) -> Floats:
        if self._others:
            first, value = self._first.reshape(-1), pl.col("value").cast(pl.Float64)
            others = pl.concat(self._others).unique().group_by("cell").agg(value.sum(), pl.len())
            cells, total, count = (one.to_numpy() for one in others)
            first[cells] = (first[cells] + total) / (count + 1)
        return self._first


class Highest:
    """The highest value in each cell, or NaN. It serves label codes, which cannot be averaged."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._values = np.full(shape, -1, np.float32)

    def add(self, cells: Indices, values: Floats) -> None:
        given = ~np.isnan(values)
        np.maximum.at(self._values.reshape(-1), cells[given], values[given].astype(np.float32))

    def result(self) -> Floats:
        self._values[self._values < 0] = np.nan
        return self._values
