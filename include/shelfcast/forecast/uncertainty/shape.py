"""Correct the distribution for heavy tails: most errors are smaller than their variance suggests, and a few
much larger.

A shape holds four normal scores: how far into the negative binomial or gamma distribution to go to cover the
central 50%, 80%, 95% and 99% of the sales. It is learned for each level and size band.
"""

import numpy as np
from scipy import special

from shelfcast.core.arrays import Flags, Floats, Indices

_HELD = np.array([0.5, 0.8, 0.95, 0.99])
_NORMAL = special.ndtri(0.5 + _HELD / 2)
_SIZES = 1, 10  # units a period that divide slow, middling and fast sellers: the size bands
# How much of the usual heavy tail each band has. A slow seller's errors are counting noise, which has none.
_HEAVY = np.array([0, 0.5, 1])
_USUAL = _NORMAL * np.exp(_HEAVY[:, None] * (0.06 * _NORMAL**2 - 0.05))
_SKEW = 0.025  # errors are multiplicative, so the upper tail is longer than the lower
_PRIOR = 20  # with this many errors outside a range, its observed width counts as much as the default
_WIDEST = 2
BANDS = len(_HEAVY)


def size_bands(mean: Floats, counts: Flags) -> Indices:
    """The size band of each row of `mean`. Series not sold in whole units go in the top band."""
    return np.where(counts, np.searchsorted(_SIZES, mean.mean(1)), BANDS - 1)


def usual_shapes(levels: int) -> Floats:
    """The default shapes, as levels x bands x ranges."""
    return np.tile(_USUAL, (levels, 1, 1))


def learn_shape(scores: Floats, band: int, facts: float) -> Floats:
    """The shape of the errors' normal `scores`, shrunk toward the default.

    `facts` is their effective sample size.
    """
    found, beyond = np.minimum(np.quantile(np.abs(scores), _HELD), _WIDEST * _NORMAL), facts * (1 - _HELD)
    return np.maximum.accumulate((beyond * found + _PRIOR * _USUAL[band]) / (beyond + _PRIOR))


def reshaped(probabilities: Floats, shape: Floats, band: int) -> Floats:
    """The probabilities at which the plain distribution has the wanted quantiles."""
    scores = special.ndtri(probabilities)
    beyond = np.maximum(np.abs(scores) / _NORMAL[-1], 1)
    widths = np.interp(np.abs(scores), [0, *_NORMAL], [0, *shape]) * beyond
    found = special.ndtr(np.sign(scores) * widths + _SKEW * _HEAVY[band] * scores**2)
    return np.maximum.accumulate(found.clip(1e-9, 1 - 1e-9))


def normal_width(shapes: Floats) -> Floats:
    """By how much to widen a normal distribution, for it to hold as much in its 80% and 95% ranges."""
    return (shapes / _NORMAL)[..., 1:3].mean(-1)
