"""Look-ups in the history for many (series, origin) rows at once."""

from functools import cached_property

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio


class Means:
    """Means of the observed values in any span of periods."""

    def __init__(self, values: Floats, rows: Indices) -> None:
        self._given, self._rows = np.isfinite(values), rows
        self._values = np.where(self._given, values, 0)

    def before(self, end: Indices, length: int | Indices) -> Floats:
        if _all_equal(end) and _all_equal(lengths := np.atleast_1d(length)):
            # A forecast's rows share one origin, so each series is summed once and not for every step.
            span = slice(max(end[0] - lengths[0], 0), max(end[0], 0))
            total = np.einsum("nt->n", self._values[:, span], dtype=np.float64)
            return ratio(total, np.einsum("nt->n", self._given[:, span], dtype=np.int32))[self._rows]
        sums, counts, starts, unit = self._running
        first, last = starts + np.maximum(end - length, 0), starts + np.maximum(end, 0)
        return ratio((sums[last] - sums[first]) * unit, counts[last] - counts[first])

    @cached_property
    def _running(self) -> tuple[Indices, Indices, Indices, Floats]:
        """The flat running sums and counts, and for each row where its series starts in them and its unit."""
        values, shape = self._values, (len(self._values), self._values.shape[1] + 1)
        sums, counts = np.zeros(shape, np.int64), np.zeros(shape, np.int32)
        # The sums are in fixed point, because NumPy accumulates integers several times as fast as floats.
        # Each series' unit is the smallest power of two at which its sum cannot overflow.
        bound = np.abs(values).max(1, initial=0).astype(np.float64) * shape[1]
        unit = np.ldexp(1.0, np.frexp(bound)[1] - 62)
        np.multiply(values, 1 / unit[:, None], out=sums[:, 1:], casting="unsafe")
        np.cumsum(sums, 1, out=sums)
        np.cumsum(self._given, 1, np.int32, counts[:, 1:])
        return sums.ravel(), counts.ravel(), self._rows * shape[1], unit[self._rows]


def _all_equal(numbers: Indices) -> bool:
    return bool(len(numbers) and numbers[0] == numbers[-1] and (numbers == numbers[0]).all())


def at(values: Floats, rows: Indices, periods: Indices) -> Floats:
    return np.where(periods >= 0, values[rows, np.maximum(periods, 0)], np.nan)
