"""From a mean and a variance to quantiles that are never negative and never cross."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from shelfcast.evaluate.windows import Window, evidence
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Flags, Floats, Panel
from shelfcast.uncertainty.variance import calibrate, prior_variance

_SMALL_COUNT = 20  # above this mean, a rounded gamma is as good as a negative binomial, and faster


def window_quantiles(
    panel: Panel,
    hierarchy: Hierarchy,
    windows: Sequence[Window],
    means: Sequence[Floats],
    probabilities: Sequence[float],
    wanted: Sequence[int],
) -> list[Floats]:
    """Nodes x horizon x probabilities for the `wanted` windows, each calibrated on earlier ones."""
    priors = [prior_variance(panel.until(one.origin), mean) for one, mean in zip(windows, means, strict=True)]
    found = []
    for n in wanted:
        earlier = evidence(windows, n), evidence(means, n), evidence(priors, n)
        variance = calibrate(priors[n], windows[n], hierarchy.level, *earlier)
        sales = panel.sales[:, : windows[n].origin]
        found.append(quantiles(means[n], variance, (sales == sales.round()).all(1), probabilities))
    return found


def quantiles(mean: Floats, variance: Floats, counts: Flags, probabilities: Sequence[float]) -> Floats:
    """Whole numbers for the nodes that hold `counts`; a gamma distribution for weights and volumes."""
    out = np.zeros((*mean.shape, len(probabilities)), np.float32)
    positive = mean > 1e-9
    whole = np.broadcast_to(counts[:, None], mean.shape)
    # A small count that varies much less than a Poisson, such as a standing order, has no negative binomial.
    small = positive & whole & (mean < _SMALL_COUNT) & (variance > 0.5 * mean * np.minimum(mean, 1))
    out[small] = _negative_binomial(mean[small], variance[small], probabilities)
    rest = positive & ~small
    scale = np.maximum(variance[rest] / mean[rest], 1e-9 * mean[rest])[:, None]
    gamma = special.gammaincinv(mean[rest][:, None] / scale, probabilities) * scale
    out[rest] = np.where(whole[rest][:, None], gamma.round(), gamma)
    return np.maximum.accumulate(out, 2)


def _negative_binomial(mean: Floats, variance: Floats, probabilities: Sequence[float]) -> Floats:
    success = mean / np.maximum(variance, 1.001 * mean)
    size = mean * success / (1 - success)
    out, zero = np.zeros((len(mean), len(probabilities))), success**size
    for column, probability in enumerate(probabilities):
        above = zero < probability  # most quantiles of sparse series are zero, and ppf is slow
        out[above, column] = stats.nbinom.ppf(probability, size[above], success[above])
    return out
