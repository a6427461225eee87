"""Limit the estimated effect of a moving holiday, such as Easter, in monthly or quarterly sales.

The holiday is observed only once a year, so a launch or a level shift in its month could be mistaken for its
effect.
"""

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.forecast.structural.almanac import TINY

_ROOM = 1.5  # a holiday's factor is limited to the series' largest past swing, raised to this power
_DEEPEST = 3  # a dip counts as at most a fall to a third of the mean, since zeros have many causes


def has_two_years(sold: Floats, year: int) -> Flags:
    """Flag the series that have been selling for two years, and so have seen the holiday twice.

    The others take the holiday's effect from their relatives.
    """
    return np.asarray((sold[: max(len(sold) - 2 * year + 1, 0)] > 0).any(0))


def within_swings(slope: Floats, share: Floats, sold: Floats, seen: Floats) -> Floats:
    """Clip a holiday's coefficient, so that its effect is not far beyond the series' largest past swing."""
    mean = sold.sum(0) / np.maximum(seen.sum(0), 1) + TINY
    dip = mean / np.maximum(np.where(seen > 0, sold, np.inf).min(0), mean / _DEEPEST)
    limit = _ROOM * np.log(np.maximum(sold.max(0) / mean, dip).clip(1)) / np.ptp(share)
    return np.clip(slope, -limit, limit).astype(np.float32)
