"""The trend that the yearly profile is measured against: a centred one-year moving average, and a step.

It must follow every slow change in sales, but none of the seasonal pattern.
"""

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from shelfcast.core.arrays import Floats, running
from shelfcast.forecast.structural.almanac import TINY

_STEP = 3.0  # a step must be this many times the series' usual change


def lasting_step(sold: Floats, exposure: Floats, others: Floats, year: int) -> Floats:
    """Return a factor for each series' largest lasting level shift that does not recur in other years.

    The factor is 1 before the shift, and throughout if there is none. A moving average would smear the shift,
    and the remainder would be mistaken for a season. `others` holds the weights of the same date in the other
    years.
    """
    sums, weights = running(sold), running(exposure)
    periods = np.arange(len(sold))
    floor = 0.05 * sums[-1] / (weights[-1] + TINY) + TINY

    least = max(year // 8, 2)

    def change(reach: int) -> tuple[Floats, Floats]:
        """Return the log change in level at each period, and its excess over the change in other years.

        The change compares the `reach` periods before with the `reach` periods after.
        """
        edges = np.maximum(periods - reach, 0), periods, np.minimum(periods + reach, len(sold))
        (a, b, c), (u, v, w) = ([one[edge] for edge in edges] for one in (sums, weights))
        known = ((v > u) & (w > v) & (np.minimum(periods, len(sold) - periods) >= least)[:, None]).astype(
            np.float32
        )
        found = (
            np.log(((c - b) / (w - v + TINY) + floor) / ((b - a) / (v - u + TINY) + floor)).astype(np.float32)
            * known
        )
        count = others @ known
        return found, (found - others @ found / (count + TINY)) * known * (
            count > 0.6 * others.sum(1, keepdims=True)
        )

    (own, sudden), (_, lasting) = change(least), change(max(year // 3, 3))
    elsewhere = maximum_filter1d(np.abs(own - sudden) * (sudden != 0), 5 if year > 12 else 1, 0)
    size = np.abs(sudden) * (elsewhere < 0.5 * np.abs(own)) * (lasting * sudden > 0.6 * sudden**2)
    when, columns = size.argmax(0), np.arange(sold.shape[1])
    usual = np.abs(sudden).sum(0) / np.maximum((sudden != 0).sum(0), 1)
    clear = size[when, columns] > np.maximum(_STEP * usual, 0.4)
    return np.where(periods[:, None] >= when, np.exp(sudden[when, columns] * clear), np.float32(1))


def annual_level(sold: Floats, exposure: Floats, year: int) -> Floats:
    """Return the centred one-year moving average, extrapolated linearly over the first and last half year.

    A series younger than a year gets 0, because its season cannot be separated from its level.
    """
    length = len(sold)
    year = min(year, length)
    sums, weights = running(sold), running(exposure)
    means = ((sums[year:] - sums[:-year]) / (weights[year:] - weights[:-year] + TINY)).astype(np.float32)
    last, born = len(means) - 1, (exposure > 0).argmax(0)
    first, columns = np.minimum(born, last), np.arange(sold.shape[1])
    wanted = (np.arange(length, dtype=np.float32) - (year - 1) / 2)[:, None]
    level = interpolation(wanted[:, 0], len(means)) @ means
    span = np.minimum(last - first, year)
    for edge, inward, beyond in ((first, first + span, first - wanted), (last, last - span, wanted - last)):
        value = means[edge, columns]
        slope = (value - means[inward, columns]) / np.maximum(span, year / 2)
        level = np.where(beyond > 0, np.clip(value + slope * beyond, value / 3, value * 3), level)
    return (np.maximum(level, 0) * (born <= last + 1)).astype(np.float32)


def interpolation(places: Floats, count: int) -> sparse.csr_matrix:
    """Return the matrix that linearly interpolates `count` values, at 0, 1, 2 and so on, to the `places`."""
    places = places.clip(0, count - 1)
    left, rows = places.astype(np.int64), np.arange(len(places))
    weights = np.concatenate([1 - places + left, places - left]).astype(np.float32)
    columns = np.concatenate([left, np.minimum(left + 1, count - 1)])
    return sparse.csr_matrix((weights, (np.tile(rows, 2), columns)), (len(places), count))
