"""Adjust the pooled combination weights node by node, using each node's own errors and pattern."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.catalog import SEGMENTS
from shelfcast.forecast.combine.blend import Blend
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT

_CLEAR = 6.0  # the log likelihood ratio at which a model takes half of a node
_LEAST = 0.001  # floor on the ratio of two squared errors, so that one perfect window is not decisive
_AGEING = 3  # a window's evidence is weighted by (its history / the current history) to this power
_REACH = 1.2  # how far a blend may stray from the structural forecast, in standard deviations of its errors
# The ratios of squared errors at which the exemption is 0 and 1, and a prior of this many tied nodes.
_CLEARLY_WORSE, _PRIOR_TIES = (1.4, 2.0), 10
_INDIVIDUAL = 0.25  # the individuality at which the structural forecast takes half of a node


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


def shrinkage_exemption(
    segment: Indices, windows: Sequence[Window], free: Sequence[Floats], held: Sequence[Floats]
) -> Floats:
    """For each node, how far it is exempt from the limits of `shrink_to_structural`, from 0 to 1.

    `free` and `held` are each window's forecasts without and with those limits. A class is exempt if they
    clearly cost accuracy in every earlier window, as when all items of a range stop selling at one age.
    """
    costs = []
    for window, *means in zip(windows, free, held, strict=False):
        unheld, kept = (np.nansum((window.comparable(mean) - window.actual) ** 2, 1) for mean in means)
        moved = (window.segment != DORMANT) & (np.abs(kept - unheld) > 0.1 * np.maximum(kept, unheld))
        codes, scale = window.segment[moved], (kept + unheld)[moved] / 2
        # Errors are normalised so that nodes count equally. The prior keeps a few nodes from deciding.
        worse, better = (
            np.bincount(codes, one[moved] / scale, len(SEGMENTS)) + _PRIOR_TIES for one in (kept, unheld)
        )
        costs.append(worse / better)
    return np.interp(np.min(costs, 0), _CLEARLY_WORSE, [0, 1])[segment] if costs else np.zeros(len(segment))


def second_year_individuality(individuality: Floats, years: float) -> Floats:
    """Raise `individuality` around the second year of history, to favour the structural forecast.

    The learned models were then trained to correct a structural model that had barely seen the seasons. It
    has learned them since, so those corrections would count the season twice.
    """
    return individuality * (4 if 1 <= years <= 2.2 else 1)


def shrink_to_structural(
    blended: Blend,
    candidates: Floats,
    structural: int,
    dispersion: Floats,
    individuality: Floats,
    segment: Indices,
    freedom: Floats | float = 0,
) -> Blend:
    """Shrink the blend toward the `structural` candidate, by moving weight to it.

    The blend is kept within the structural forecast's usual error. It is shrunk further where `individuality`
    is high, meaning that the node's own season, level shift or trend shapes its forecast, because the other
    models learn mostly from other series and ordinary weeks. `freedom`, from 0 to 1, exempts a node from both
    limits.
    """
    anchor = candidates[structural]
    usual = (dispersion * np.maximum(anchor, blended.mean)).sum(1)
    apart = ((blended.mean - anchor) ** 2).sum(1)
    kept = np.minimum(
        _REACH * np.sqrt(ratio(usual, apart, np.inf)), 1 / (1 + (individuality / _INDIVIDUAL) ** 2)
    )
    # New series are exempt, because the global models have learned from many other launches.
    unknown = np.isnan(anchor[:, 0]) | (segment == SEGMENTS.index("cold_start"))
    weights = blended.weights * np.where(unknown, 1, kept + freedom * (1 - kept))[:, None]
    weights[:, structural] += blended.weights.sum(1) - weights.sum(1)
    return Blend.of(candidates, weights)
