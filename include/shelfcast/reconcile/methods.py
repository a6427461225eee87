"""Bottom-up and sparse MinT from hierarchicalforecast, kept non-negative."""

import numpy as np
from hierarchicalforecast.methods import BottomUpSparse, MinTraceSparse
from scipy import sparse

from shelfcast.panel import Flags, Floats, ratio

_MINT = {"mint_ols": "ols", "mint_struct": "wls_struct", "mint_var": "wls_var"}


def reconcile(method: str, summing: sparse.csr_matrix, base: Floats, live: Flags, variance: Floats) -> Floats:
    """Coherent, non-negative means for every node. Nodes that are not `live` stay at zero."""
    count = summing.shape[1]
    bottom, selling = np.zeros((count, base.shape[1])), live[-count:]
    if selling.any():
        matrix, means = summing[live][:, selling], base[live].astype(np.float64)
        if method == "bottom_up":
            coherent = BottomUpSparse().fit_predict(S=matrix, y_hat=means)["mean"]
            bottom[selling] = coherent[-selling.sum() :]
        else:
            bottom[selling] = _non_negative(_mint(_MINT[method], matrix, means, variance[live]))
    return summing @ bottom


def _mint(weighting: str, summing: sparse.csr_matrix, base: Floats, variance: Floats) -> Floats:
    bottom = base[-summing.shape[1] :]
    # MinT is linear and keeps coherent input, so only the incoherence goes to the iterative solver:
    # its tolerance then applies to the correction, not to the whole forecast.
    gap = base - summing @ bottom
    size = np.abs(gap).max()
    if size == 0:
        return bottom
    # The library takes residuals, and these two per node have the variance we want it to use.
    relative = np.maximum(ratio(variance, variance[-len(bottom) :].mean(), 1), 1e-4)
    residuals = np.column_stack([np.zeros(len(base)), np.sqrt(2 * relative)])
    scale = size / 1e6
    correction = MinTraceSparse(weighting).fit_predict(
        S=summing, y_hat=gap / scale, y_insample=residuals, y_hat_insample=np.zeros_like(residuals)
    )["mean"]
    return bottom + correction[-len(bottom) :] * scale


def _non_negative(bottom: Floats) -> Floats:
    """Clip, then scale back to the total: clipping alone would inflate sparse data."""
    clipped = np.maximum(bottom, 0)
    return clipped * ratio(np.maximum(bottom.sum(0), 0), clipped.sum(0), 0)
