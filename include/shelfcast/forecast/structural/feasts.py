"""Guards on the effect of a moving feast in monthly or quarterly sales.

Such a feast is seen once a year, so a launch or a step in its month would pass for its effect.
"""

import numpy as np

from shelfcast.core.panel import Flags, Floats
from shelfcast.forecast.structural.almanac import TINY

_ROOM = 1.5  # the power of its past swings that a feast may move a series by
_DEEPEST = 3  # a dip counts as no more than this, since zeros have many causes


def met_twice(sold: Floats, year: int) -> Flags:
    """The series that can tell of a feast. The others take their relatives' effect."""
    return np.asarray((sold[: max(len(sold) - 2 * year + 1, 0)] > 0).any(0))


def within_swings(slope: Floats, share: Floats, sold: Floats, seen: Floats) -> Floats:
    """A feast moves a series little further than the series has ever moved."""
    mean = sold.sum(0) / np.maximum(seen.sum(0), 1) + TINY
    dip = mean / np.maximum(np.where(seen > 0, sold, np.inf).min(0), mean / _DEEPEST)
    limit = _ROOM * np.log(np.maximum(sold.max(0) / mean, dip).clip(1)) / np.ptp(share)
    return np.clip(slope, -limit, limit).astype(np.float32)
