"""Move the pooled weights of a single node, by its own errors and by how unusual its forecast is."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from shelfcast.core.arrays import Floats, ratio
from shelfcast.forecast.combine.blend import Blend
from shelfcast.forecast.evaluate.windows import Window

_CLEAR = 6.0  # the log likelihood ratio at which a model takes half of a node
_LEAST = 0.001  # floor on the ratio of two squared errors, so that one perfect window is not decisive
_AGEING = 3  # a window's evidence is weighted by (its history / the current history) to this power
# The odds for the structural forecast are even at this departure, or at this squared distance.
_DEPARTED, _APART = 0.25, 3.0
_FEW = 3  # a forecast of so few sales departs from recent ones by chance, so that counts half
_SECOND_YEAR = 15  # multiplies those odds


def by_own_evidence(
    pooled: Blend, candidates: Floats, origin: int, windows: Sequence[Window], backtests: Sequence[Floats]
) -> Blend:
    """Shift a node's weight to any model that clearly beat the blend on that node in the backtest.

    The shares are a softmax over approximate log likelihood ratios of each model against the blend.
    """
    scores = np.full(candidates.shape[:2], -_CLEAR)
    for window, forecasts in zip(windows, backtests, strict=True):
        ran = np.isfinite(forecasts[:, :, 0])
        weights = ratio(pooled.weights.T * ran, (pooled.weights.T * ran).sum(0), 0).astype(np.float32)
        misses = np.nan_to_num(forecasts - window.actual.astype(np.float32))
        alone, blended = (misses**2).sum(2), (np.einsum("mn,mnh->nh", weights, misses) ** 2).sum(1)
        # Window by window, so that one in which all models failed does not drown the others.
        gain = np.log(ratio(blended + _LEAST * alone, alone + _LEAST * blended, 1))
        # Discount early windows: a model trained on much less history says little about the current one.
        gain *= (window.origin / origin) ** _AGEING
        # The sample size is less than the number of periods, because errors in a window are correlated. Only
        # periods with a sale count, since the others favour any forecast that is too low.
        scores += ran * gain * (window.actual > 0).sum(1) ** 0.75 / 2
    scores[~np.isfinite(candidates[:, :, 0])] = -np.inf
    shares = special.softmax(np.vstack([np.zeros(len(pooled.weights)), scores]), 0).T
    shares[shares < 0.01] = 0
    shares /= shares.sum(1, keepdims=True)
    return Blend.of(candidates, shares[:, :1] * pooled.weights + shares[:, 1:])


def toward_structural(
    blended: Blend, candidates: Floats, structural: int, dispersion: Floats, departure: Floats, years: float
) -> Blend:
    """Move weight to the `structural` candidate, where the other models are out of their depth.

    They earned their weights on other series and in ordinary weeks. The odds against each grow with the
    structural forecast's `departure` from recent sales, and with its distance from that, in usual errors.
    """
    anchor = np.nan_to_num(candidates[structural])
    usual = (dispersion * np.maximum(anchor, blended.mean)).sum(1)
    distance = np.stack([ratio(((np.nan_to_num(one) - anchor) ** 2).sum(1), usual, 0) for one in candidates])
    sales = ratio(anchor.sum(1), dispersion.mean(1), 0)
    odds = (departure * sales / (sales + _FEW) / _DEPARTED) ** 2 + distance / _APART
    # In the second year they have learned to correct a model that did not know the seasons. It does now.
    odds *= np.isfinite(candidates[structural, :, 0]) * (_SECOND_YEAR if 1 <= years <= 2.2 else 1)
    weights = blended.weights / (1 + odds.T)
    weights[:, structural] += blended.weights.sum(1) - weights.sum(1)
    return Blend.of(candidates, weights)
