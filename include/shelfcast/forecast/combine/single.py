"""Where one node's own facts overrule the weights that its class and level were given."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.panel import Floats, Indices, ratio
from shelfcast.forecast.combine.blend import Blend
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT

_CLEAR = 6.0  # the log likelihood ratio at which a model takes half of a node
_LEAST = 0.001  # of one squared error against the other, since a perfect window proves only so much
_AGEING = 3  # the power of a window's share of the history, by which its evidence counts
_REACH = 1.2  # in deviations of the structural forecast's errors
_CLEARLY_WORSE, _DOUBTERS = (1.4, 2.0), 10  # ratios of squared errors, and the nodes that a tie counts for
_INDIVIDUAL = 0.25  # the individuality at which the structural forecast takes half of a node


def by_own_evidence(
    pooled: Blend, candidates: Floats, origin: int, windows: Sequence[Window], backtests: Sequence[Floats]
) -> Blend:
    """A model that has clearly beaten the blend on a node takes that node over."""
    scores = np.full(candidates.shape[:2], -_CLEAR)
    for window, forecasts in zip(windows, backtests, strict=True):
        ran = np.isfinite(forecasts[:, :, 0])
        weights = ratio(pooled.weights.T * ran, (pooled.weights.T * ran).sum(0), 0).astype(np.float32)
        misses = np.nan_to_num(forecasts - window.actual.astype(np.float32))
        alone, blended = (misses**2).sum(2), (np.einsum("mn,mnh->nh", weights, misses) ** 2).sum(1)
        # Window by window, so that one in which all models failed does not drown the others.
        gain = np.log(ratio(blended + _LEAST * alone, alone + _LEAST * blended, 1))
        # Models that had far less history than today's say little about them.
        gain *= (window.origin / origin) ** _AGEING
        # A window's errors go together, and a period without a sale favours any forecast that is too low.
        scores += ran * gain * (window.actual > 0).sum(1) ** 0.75 / 2
    scores[~np.isfinite(candidates[:, :, 0])] = -np.inf
    shares = special.softmax(np.vstack([np.zeros(len(pooled.weights)), scores]), 0).T
    shares[shares < 0.01] = 0
    shares /= shares.sum(1, keepdims=True)
    return Blend.of(candidates, shares[:, :1] * pooled.weights + shares[:, 1:])


def earned_freedom(
    segment: Indices, windows: Sequence[Window], free: Sequence[Floats], held: Sequence[Floats]
) -> Floats:
    """For each node. Where holding a class near the structural forecast clearly cost accuracy in every
    earlier window, the others do know better, as they do of a range whose items all end at one age."""
    costs = []
    for window, *means in zip(windows, free, held, strict=False):
        unheld, kept = (np.nansum((window.comparable(mean) - window.actual) ** 2, 1) for mean in means)
        moved = (window.segment != DORMANT) & (np.abs(kept - unheld) > 0.1 * np.maximum(kept, unheld))
        codes, scale = window.segment[moved], (kept + unheld)[moved] / 2
        # Each node has one vote, and a few make no case.
        worse, better = (
            np.bincount(codes, one[moved] / scale, len(SEGMENTS)) + _DOUBTERS for one in (kept, unheld)
        )
        costs.append(worse / better)
    return np.interp(np.min(costs, 0), _CLEARLY_WORSE, [0, 1])[segment] if costs else np.zeros(len(segment))


def with_new_season(individuality: Floats, years: float) -> Floats:
    """Around the second year, the others have learned to correct a model that had met each season once at
    most. What it missed then it now knows, so a node's own shape counts for more."""
    return individuality * (4 if 1 <= years <= 2.2 else 1)


def within_reach(
    blended: Blend,
    candidates: Floats,
    structural: int,
    dispersion: Floats,
    individuality: Floats,
    segment: Indices,
    freedom: Floats | float = 0,
) -> Blend:
    """Moves weight to the `structural` candidate where the others cannot know better.

    They learn from other series and from quiet weeks, so they yield where a node's own season, step or
    trend shapes its forecast. And a correction is held within the structural forecast's usual errors.
    `freedom`, from 0 to 1, exempts a node from both.
    """
    anchor = candidates[structural]
    usual = (dispersion * np.maximum(anchor, blended.mean)).sum(1)
    apart = ((blended.mean - anchor) ** 2).sum(1)
    kept = np.minimum(
        _REACH * np.sqrt(ratio(usual, apart, np.inf)), 1 / (1 + (individuality / _INDIVIDUAL) ** 2)
    )
    # Of a series that has hardly begun, the others know more: they have seen many begin.
    unknown = np.isnan(anchor[:, 0]) | (segment == SEGMENTS.index("cold_start"))
    weights = blended.weights * np.where(unknown, 1, kept + freedom * (1 - kept))[:, None]
    weights[:, structural] += blended.weights.sum(1) - weights.sum(1)
    return Blend.of(candidates, weights)
