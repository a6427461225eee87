"""Correct the level of series that have sold only a few units, by how such levels turned out before.

A series begins with its first sale. So one sale in three weeks looks like a rate of a third, when most
such series go on to sell far less.
"""

import numpy as np

from shelfcast.core.panel import Floats

_UNITS = np.array([1.1, 2.2, 4.4, 9, 18], np.float32)  # edges of the bins. Beyond the last, a level stands.
_AGES = 1.5 * 2 ** np.arange(9, dtype=np.float32)
_DOUBT = 10.0  # units that speak for no correction


def scant_factors(units: Floats, age: Floats, forecast: Floats, sold: Floats) -> Floats:
    """`units` and `age` are origins x series, as of each origin. The first origins are past ones, for which
    `forecast` and `sold` cover the periods that followed. Returns a factor for each of the others."""
    past, factors = len(forecast), np.ones(units.shape, np.float32)
    scant = (units > 0) & (units < _UNITS[-1])
    bins = np.searchsorted(_UNITS, units[scant]) * (len(_AGES) + 1) + np.searchsorted(_AGES, age[scant])
    forecast, sold = forecast[scant[:past]], sold[scant[:past]]
    # Capped, so that one launch that took off does not speak for all.
    seen, due = (
        np.bincount(bins[: len(sold)], one, len(_UNITS) * (len(_AGES) + 1)) + _DOUBT
        for one in (np.minimum(sold, 4 * forecast + _DOUBT), forecast)
    )
    factors[scant] = (seen / due)[bins]
    return factors[past:]
