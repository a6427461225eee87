"""The level that the series of a hierarchy level have in common.

A slow seller's own sales show a change only after months. The sum of many shows it at once.
"""

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.level import Level
from shelfcast.forecast.structural.shrinkage import Relatives, dispersion, member_weights

_LOADING = 0.75  # the power of the common level that a series follows
_FEW = 5  # what so few series share is half their own noise
_FLOOR = 0.05  # keeps the common level above zero
_SWEEPS = 3


def common_level(
    sold: Floats, exposure: Floats, relatives: Relatives, level: Level, almanac: Almanac
) -> tuple[Floats, Floats]:
    """Return it for each of the periods that `level` takes, and its forecast (origins x horizon x series).

    Sales are the series' own size times the common level. The two are fitted in turn, so that series which
    come and go do not move it.
    """
    if not relatives.starts:
        return np.ones((1, 1), np.float32), np.ones((1, 1, 1), np.float32)
    tier, history = relatives.tiers[0], slice(almanac.length - level.first)
    later = exposure.cumsum(0) > exposure  # many series begin with a sale, which tells nothing
    sold, exposure, path = sold * later, exposure * later, np.ones_like(sold)
    periods = np.maximum((exposure[history] > 0).sum(0, np.float32), 1)
    for _ in range(_SWEEPS):
        expected = (exposure * path)[history]
        size = sold[history].sum(0) / (expected.sum(0) + TINY)
        expected *= size
        # A series that goes its own way says little about the others.
        scatter = ((sold[history] - expected) ** 2).sum(0) / (expected.sum(0) + TINY)
        weight = member_weights(expected.sum(0) / periods, scatter)
        units, due = (
            np.add.reduceat(one * weight, relatives.starts[0], 1) for one in (sold, exposure * size)
        )
        path = np.repeat((units + _FLOOR * due + TINY) / ((1 + _FLOOR) * due + TINY), tier.members, 1)
    known = due[history].any(0)
    scale = np.where(known, due[history].max(0), np.float32(1))
    units, due = (units + _FLOOR * due) / (1 + _FLOOR), due / scale
    noise = dispersion(units[history], due[history] * almanac.smoothed(units[history], due[history]))
    ahead = level.forecast(units, due, np.where(known, noise, np.float32(1))) / scale
    loading = _LOADING * known * (tier.members - 1) / (tier.members + _FEW)
    loading = np.repeat(loading.astype(np.float32), tier.members)
    return path**loading, np.repeat(ahead, tier.members, -1) ** loading
