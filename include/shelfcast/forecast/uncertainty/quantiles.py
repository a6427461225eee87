"""From a mean and a variance to quantiles that are never negative and never cross."""

import numpy as np
from scipy import special

from shelfcast.core.arrays import Flags, Floats, row_blocks

_SMALL_COUNT = 20  # above this mean, a rounded gamma is as good as a negative binomial, and faster
_TABULATED = 200  # units; a longer tail is left to SciPy
# A gamma quantile below this share of the mean becomes zero. Goods sold by weight have periods without a
# sale, but a gamma distribution has no mass at zero.
_NOTHING = 0.1
_NEAR_NORMAL = 20  # the gamma's shape from which the Wilson-Hilferty approximation is within 0.1%


def skewed_quantiles(mean: Floats, variance: Floats, counts: Flags, probabilities: Floats) -> Floats:
    """A negative binomial for small counts, and otherwise a gamma distribution. `probabilities` ascend."""
    out = np.zeros((*mean.shape, len(probabilities)), np.float32)
    positive = mean > 1e-9
    small = positive & _is_small(mean, variance, counts[:, None])
    out[small] = _negative_binomial(mean[small], variance[small], probabilities)
    rest = positive & ~small
    out[rest] = _gamma(mean[rest], variance[rest], probabilities)
    return _valid(out, counts)


def shifted_quantiles(mean: Floats, variance: Floats, counts: Flags, scores: Floats) -> Floats:
    """The mean plus `scores` (nodes x probabilities) deviations."""
    return _valid(
        (mean[..., None] + np.sqrt(variance)[..., None] * scores[:, None]).astype(np.float32), counts
    )


def normal_scores(
    sold: Floats, mean: Floats, variance: Floats, counts: Flags, rng: np.random.Generator
) -> Floats:
    """Randomised quantile residuals under the distribution of `skewed_quantiles`.

    They are standard normal if that distribution is right. A whole number of units covers an interval of
    probabilities, and gets a random point in it.
    """
    mean, variance = np.maximum(mean, 1e-9, dtype=np.float64), np.maximum(variance, 1e-12, dtype=np.float64)
    ends = sold + 0.5 * counts * np.array([[-1], [1]])
    ends[1] = np.where(sold > 0, ends[1], np.maximum(ends[1], _NOTHING * mean))
    below = special.gammainc(mean**2 / variance, ends.clip(0) * mean / variance)
    small = _is_small(mean, variance, counts)
    size, success = _trials(mean[small], variance[small])
    # The negative binomial's CDF is an incomplete beta function.
    units = np.floor(ends[:, small])
    below[:, small] = np.where(units < 0, 0, special.betainc(size, np.maximum(units, 0) + 1, success))
    return special.ndtri(rng.uniform(below[0], np.maximum(*below)).clip(1e-9, 1 - 1e-9))


def sells_whole_units(sales: Floats) -> Flags:
    return np.concatenate([(sales[rows] == sales[rows].round()).all(1) for rows in row_blocks(sales)])


def _is_small(mean: Floats, variance: Floats, counts: Flags) -> Flags:
    """Where to use the negative binomial: small counts, unless they vary much less than a Poisson, as a
    standing order does."""
    return counts & (mean < _SMALL_COUNT) & (variance > 0.5 * mean * np.minimum(mean, 1))


def _trials(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The negative binomial's size and chance of success."""
    success = mean / np.maximum(variance, 1.001 * mean)
    return mean * success / (1 - success), success


def _valid(quantiles: Floats, counts: Flags) -> Floats:
    quantiles[counts] = quantiles[counts].round()
    return np.maximum.accumulate(np.maximum(quantiles, 0), 2)


def _gamma(mean: Floats, variance: Floats, probabilities: Floats) -> Floats:
    shape = (mean**2 / np.maximum(variance, 1e-12 * mean**2))[:, None]
    relative = (1 - 1 / (9 * shape) + special.ndtri(probabilities) / (3 * np.sqrt(shape))) ** 3
    skewed = shape[:, 0] < _NEAR_NORMAL
    relative[skewed] = special.gammaincinv(shape[skewed], probabilities) / shape[skewed]
    return mean[:, None] * relative * (relative >= _NOTHING)


def _negative_binomial(mean: Floats, variance: Floats, probabilities: Floats) -> Floats:
    """Quantiles found by stepping through the CDF of all cells at once, since SciPy's `ppf` is slow."""
    size, success = _trials(mean, variance)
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
    if len(row):
        from scipy.stats import nbinom  # slow to import, and seldom needed

        out[row, column] = nbinom.ppf(probabilities[column], size[row], success[row])
    return out
