"""Correct the bias in the level of series that have sold only a few units.

A series starts with its first sale, so one sale in three weeks looks like a rate of a third a week. Most such
series go on to sell far less. The correction is the ratio of actual to forecast sales at past origins, among
series of a similar age and number of units sold.
"""

import numpy as np

from shelfcast.core.arrays import Floats

# Bin edges for units sold. A series beyond the last edge is not corrected.
_UNITS = np.array([1.1, 2.2, 4.4, 9, 18], np.float32)
_AGES = 1.5 * 2 ** np.arange(9, dtype=np.float32)
_PRIOR_UNITS = 10.0  # units added to both sides of the ratio, which shrinks it toward 1


def scant_factors(units: Floats, age: Floats, forecast: Floats, sold: Floats) -> Floats:
    """Return a correction factor for each forecast origin and series.

    `units` and `age` are origins x series, with the past origins first. `forecast` and `sold` have rows only
    for those past origins, and cover the periods that followed each.
    """
    past, factors = len(forecast), np.ones(units.shape, np.float32)
    scant = (units > 0) & (units < _UNITS[-1])
    bins = np.searchsorted(_UNITS, units[scant]) * (len(_AGES) + 1) + np.searchsorted(_AGES, age[scant])
    forecast, sold = forecast[scant[:past]], sold[scant[:past]]
    # Sales are capped, so that one very successful launch does not dominate its bin.
    seen, due = (
        np.bincount(bins[: len(sold)], one, len(_UNITS) * (len(_AGES) + 1)) + _PRIOR_UNITS
        for one in (np.minimum(sold, 4 * forecast + _PRIOR_UNITS), forecast)
    )
    factors[scant] = (seen / due)[bins]
    return factors[past:]
