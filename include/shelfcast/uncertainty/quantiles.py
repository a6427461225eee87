"""From a mean and a variance to quantiles that are never negative and never cross."""

import numpy as np
from scipy import special, stats

from shelfcast.panel import Flags, Floats

_SMALL_COUNT = 20  # above this mean, a rounded gamma is as good as a negative binomial, and faster
_TABULATED = 200  # units; a longer tail is left to SciPy
_NEAR_NORMAL = 20  # the gamma's shape from which the Wilson-Hilferty approximation is within 0.1%


def skewed_quantiles(mean: Floats, variance: Floats, counts: Flags, probabilities: Floats) -> Floats:
    """A negative binomial for small counts, and otherwise a gamma distribution. `probabilities` ascend."""
    out = np.zeros((*mean.shape, len(probabilities)), np.float32)
    positive = mean > 1e-9
    # A small count that varies much less than a Poisson, such as a standing order, has no negative binomial.
    small = positive & counts[:, None] & (mean < _SMALL_COUNT) & (variance > 0.5 * mean * np.minimum(mean, 1))
    out[small] = _negative_binomial(mean[small], variance[small], probabilities)
    rest = positive & ~small
    out[rest] = _gamma(mean[rest], variance[rest], probabilities)
    return _valid(out, counts)


def shifted_quantiles(mean: Floats, variance: Floats, counts: Flags, scores: Floats) -> Floats:
    """The mean plus `scores` (nodes x probabilities) deviations."""
    return _valid(
        (mean[..., None] + np.sqrt(variance)[..., None] * scores[:, None]).astype(np.float32), counts
    )


def _valid(quantiles: Floats, counts: Flags) -> Floats:
    quantiles[counts] = quantiles[counts].round()
    return np.maximum.accumulate(np.maximum(quantiles, 0), 2)


def _gamma(mean: Floats, variance: Floats, probabilities: Floats) -> Floats:
    shape = (mean**2 / np.maximum(variance, 1e-12 * mean**2))[:, None]
    relative = (1 - 1 / (9 * shape) + special.ndtri(probabilities) / (3 * np.sqrt(shape))) ** 3
    skewed = shape[:, 0] < _NEAR_NORMAL
    relative[skewed] = special.gammaincinv(shape[skewed], probabilities) / shape[skewed]
    return mean[:, None] * relative


def _negative_binomial(mean: Floats, variance: Floats, probabilities: Floats) -> Floats:
    """Walks up the distribution function of all cells together: SciPy's search per quantile is slow."""
    success = mean / np.maximum(variance, 1.001 * mean)
    size = mean * success / (1 - success)
    passed = np.zeros((len(mean), len(probabilities) + 1), np.float32)
    cells, mass = np.arange(len(mean)), success**size
    below = mass.copy()
    for units in range(_TABULATED):
        passed[cells, np.searchsorted(probabilities, below, "right")] += 1
        going = below < probabilities[-1]
        cells, mass, below = cells[going], mass[going], below[going]
        if not len(cells):
            break
        mass = mass * (units + size[cells]) / (units + 1) * (1 - success[cells])
        below = below + mass
    out = passed.cumsum(1)[:, :-1]
    row, column = np.nonzero(out >= _TABULATED)
    out[row, column] = stats.nbinom.ppf(probabilities[column], size[row], success[row])
    return out
