"""A first guess at a node's variance, from how its sales change between periods."""

import numpy as np

from shelfcast.core.arrays import Floats, blocks, coalesce, observed_mean, ratio
from shelfcast.core.panel import Panel


def prior_variance(panel: Panel, mean: Floats) -> Floats:
    """`panel` ends at the forecast's origin."""
    recent, variance = panel.demand[:, -8 * panel.spans.recent :], np.zeros(mean.shape)
    selling = np.flatnonzero(mean.any(1))
    for block in blocks(len(selling), recent.shape[1]):
        rows = selling[block]
        variance[rows] = _volatility(recent[rows], mean[rows], panel.spans.season)
    return variance


def _volatility(recent: Floats, mean: Floats, season: int) -> Floats:
    base_rate = observed_mean(recent, 0)[:, None]
    lag = season if season < recent.shape[1] // 3 else 1
    noise = [observed_mean((recent[:, n:] - recent[:, :-n]) ** 2) / 2 for n in (1, lag)]
    dispersion = ratio(np.fmin(*noise)[:, None], base_rate)
    # Shrink toward Poisson noise, in units of the series' usual sale, which matters for a short history.
    sale = np.minimum(observed_mean(np.where(recent > 0, recent, np.nan), 1), 1)[:, None]
    count = np.isfinite(recent).sum(1, keepdims=True)
    dispersion = (count * coalesce(dispersion, sale) + 2 * sale) / (count + 2)
    # Poisson variance grows in proportion to the mean and other noise faster, so the power is 1 to 1.5.
    growth = np.sqrt(ratio(mean + sale, base_rate + sale, 1))
    return dispersion * mean * growth
