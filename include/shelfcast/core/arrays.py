"""The array types, and arithmetic on arrays in which NaN stands for a missing value."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]
Indices = NDArray[np.integer]


def blocks(rows: int, width: int) -> list[slice]:
    """Slices of about half a million cells each, so that temporaries stay small."""
    size = max(500_000 // max(width, 1), 1)
    return [slice(first, min(first + size, rows)) for first in range(0, rows, size)]


def row_blocks(matrix: Floats | Flags) -> list[slice]:
    return blocks(*matrix.shape)


def ratio(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = np.nan) -> Floats:
    """The quotient where the denominator is positive."""
    out = np.full(np.broadcast(numerator, denominator).shape, otherwise, np.float64)
    return np.divide(numerator, denominator, out=out, where=np.greater(denominator, 0))


def coalesce(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def observed_mean(values: Floats, otherwise: float = np.nan) -> Floats:
    """The mean along the last axis, of what is not NaN."""
    return ratio(np.nansum(values, -1, np.float64), np.isfinite(values).sum(-1), otherwise)


def running(values: Floats) -> Floats:
    """The sum of the rows before each row, and last of all rows."""
    return np.cumulative_sum(values, axis=0, dtype=float, include_initial=True)


def trailing_mean(values: Floats, window: int) -> Floats:
    """For each period, the mean of what was observed in the `window` periods that end with it."""

    def trailing_sum(terms: Floats | Flags) -> Floats:
        sums = terms.astype(np.float64)
        np.cumsum(sums, 1, out=sums)
        sums[:, window:] -= sums[:, :-window].copy()
        return sums

    given = np.isfinite(values)
    if given.all():
        return (trailing_sum(values) / np.minimum(np.arange(values.shape[1]) + 1, window)).astype(np.float32)
    return ratio(trailing_sum(np.where(given, values, 0)), trailing_sum(given)).astype(np.float32)


def last_index(flags: Flags) -> Indices:
    """For each period, the latest period so far whose flag is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(flags.shape[1], dtype=np.int32), -1), 1)


def carry_forward(values: Floats) -> Floats:
    given = np.isfinite(values)
    return values if given.all() else np.take_along_axis(values, np.maximum(last_index(given), 0), 1)
