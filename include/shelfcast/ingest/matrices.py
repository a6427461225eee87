"""Sum lines into series x period matrices, one batch at a time."""

import numpy as np

from shelfcast.panel import Floats, Indices


class Total:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.values = np.zeros(shape, np.float32)

    def add(self, cells: Indices, values: Floats) -> None:
        values = values.astype(np.float32)
        values[np.isnan(values)] = 0
        np.add.at(self.values.reshape(-1), cells, values)


class Mean:
    """NaN where no line gave a value."""

    def __init__(self, shape: tuple[int, int]) -> None:
        # The sum and its weight side by side, so that a line costs one trip to memory and not two.
        self._sums = np.zeros(shape, np.complex64)

    def add(self, cells: Indices, values: Floats, weights: Floats | float = 1.0) -> None:
        terms = np.empty(len(values), np.complex64)
        terms.real, terms.imag = values * weights, weights
        terms[np.isnan(values)] = 0
        np.add.at(self._sums.reshape(-1), cells, terms)

    def result(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sums.real / self._sums.imag


class Highest:
    """For label codes, which cannot be averaged. NaN where no line gave a value."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._values = np.full(shape, -1, np.float32)

    def add(self, cells: Indices, values: Floats, weights: Floats | float = 1.0) -> None:
        given = ~np.isnan(values)
        np.maximum.at(self._values.reshape(-1), cells[given], values[given].astype(np.float32))

    def result(self) -> Floats:
        self._values[self._values < 0] = np.nan
        return self._values


def driver_matrix(shape: tuple[int, int], categorical: bool) -> Mean | Highest:
    return Highest(shape) if categorical else Mean(shape)
