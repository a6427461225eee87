"""Sum lines into series x period matrices, one batch at a time."""

import numpy as np

from shelfcast.panel import Floats, Indices


class Total:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.values = np.zeros(shape, np.float32)

    def add(self, cells: Indices, values: Floats) -> None:
        np.add.at(self.values.reshape(-1), cells, np.nan_to_num(values).astype(np.float32))


class Mean:
    """NaN where no line gave a value."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._sum, self._weight = Total(shape), Total(shape)

    def add(self, cells: Indices, values: Floats, weights: Floats | float = 1.0) -> None:
        self._sum.add(cells, values * weights)
        self._weight.add(cells, np.isfinite(values) * np.asarray(weights))

    def result(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.divide(self._sum.values, self._weight.values, out=self._sum.values)


class Highest:
    """For label codes, which cannot be averaged. NaN where no line gave a value."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._values = np.full(shape, np.nan, np.float32)

    def add(self, cells: Indices, values: Floats, weights: Floats | float = 1.0) -> None:
        with np.errstate(invalid="ignore"):
            np.fmax.at(self._values.reshape(-1), cells, values.astype(np.float32))

    def result(self) -> Floats:
        return self._values
