"""Where one node's own facts overrule the weights that its class and level were given."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from shelfcast.catalog import SEGMENTS
from shelfcast.combine.blend import Blend
from shelfcast.evaluate.windows import Window
from shelfcast.panel import Floats, Indices, ratio

_CLEAR = 6.0  # the log likelihood ratio at which a model takes half of a node
_REACH = 0.7  # in deviations of the structural forecast's errors
_INDIVIDUAL = 0.25  # the individuality at which the structural forecast takes half of a node


def by_own_evidence(
    pooled: Blend, candidates: Floats, windows: Sequence[Window], backtests: Sequence[Floats]
) -> Blend:
    """A model that has clearly beaten the blend on a node takes that node over."""
    blended, alone, facts = np.zeros((3, *pooled.weights.T.shape))
    for window, forecasts in zip(windows, backtests, strict=True):
        ran = np.isfinite(forecasts[:, :, 0])
        weights = ratio(pooled.weights.T * ran, (pooled.weights.T * ran).sum(0), 0).astype(np.float32)
        misses = np.nan_to_num(forecasts - window.actual.astype(np.float32))
        alone += np.einsum("mnh,mnh->mn", misses, misses)
        blended += (np.einsum("mn,mnh->nh", weights, misses) ** 2).sum(1) * ran
        # A window's errors go together, and a period without a sale favours any forecast that is too low.
        facts += (window.actual > 0).sum(1) ** 0.75 * ran
    gain = np.log(ratio(blended, np.maximum(alone, 1e-6 * blended), 1).clip(1e-6))
    scores = np.where(np.isfinite(candidates[:, :, 0]) & (gain > 0), facts / 2 * gain - _CLEAR, -np.inf)
    shares = special.softmax(np.vstack([np.zeros(scores.shape[1]), scores]), 0).T
    shares[shares < 0.01] = 0
    shares /= shares.sum(1, keepdims=True)
    return Blend.of(candidates, shares[:, :1] * pooled.weights + shares[:, 1:])


def within_reach(
    blended: Blend,
    candidates: Floats,
    structural: int,
    dispersion: Floats,
    individuality: Floats,
    segment: Indices,
) -> Blend:
    """Moves weight to the `structural` candidate where the others cannot know better.

    They learn from other series and from quiet weeks, so they yield where a node's own season, step or
    trend shapes its forecast. And a correction is held within the structural forecast's usual errors.
    """
    anchor = candidates[structural]
    usual = (dispersion * np.maximum(anchor, blended.mean)).sum(1)
    apart = ((blended.mean - anchor) ** 2).sum(1)
    kept = np.minimum(
        _REACH * np.sqrt(ratio(usual, apart, np.inf)), 1 / (1 + (individuality / _INDIVIDUAL) ** 2)
    )
    # Of a series that has hardly begun, the others know more: they have seen many begin.
    unknown = np.isnan(anchor[:, 0]) | (segment == SEGMENTS.index("cold_start"))
    weights = blended.weights * np.where(unknown, 1, kept)[:, None]
    weights[:, structural] += blended.weights.sum(1) - weights.sum(1)
    return Blend.of(candidates, weights)
