"""Look-ups in the history for many (series, origin) rows at once."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio


class Means:
    """Means of the observed values in any span of periods, from running sums."""

    def __init__(self, values: Floats, rows: Indices) -> None:
        given, shape = np.isfinite(values), (len(values), values.shape[1] + 1)
        sums, counts = np.zeros(shape, np.int64), np.zeros(shape, np.int32)
        values = np.where(given, values, 0)
        # The sums are in fixed point, because NumPy accumulates integers several times as fast as floats.
        # Each series' unit is the smallest power of two at which its sum cannot overflow.
        bound = np.abs(values).max(1, initial=0).astype(np.float64) * shape[1]
        unit = np.ldexp(1.0, np.frexp(bound)[1] - 62)
        np.multiply(values, 1 / unit[:, None], out=sums[:, 1:], casting="unsafe")
        np.cumsum(sums, 1, out=sums)
        np.cumsum(given, 1, np.int32, counts[:, 1:])
        self._sums, self._counts, self._starts = sums.ravel(), counts.ravel(), rows * shape[1]
        self._unit = unit[rows]

    def before(self, end: Indices, length: int | Indices) -> Floats:
        first, last = self._starts + np.maximum(end - length, 0), self._starts + np.maximum(end, 0)
        total = (self._sums[last] - self._sums[first]) * self._unit
        return ratio(total, self._counts[last] - self._counts[first])


def at(values: Floats, rows: Indices, periods: Indices) -> Floats:
    return np.where(periods >= 0, values[rows, np.maximum(periods, 0)], np.nan)
