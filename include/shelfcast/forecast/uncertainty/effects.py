"""By how much each condition, and each step, widens the errors of a level."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.uncertainty.conditions import CODES, Condition, conditions
from shelfcast.forecast.uncertainty.past_errors import PastErrors

_PRIOR_CELLS = 20.0  # an effect that rests on this many errors counts half, since few errors are mostly noise


def pooled_effects(panel: Panel, level: Indices, sample: PastErrors) -> list[tuple[Condition, Floats]]:
    """Estimate each condition's variance factors, levels x categories, shrunk toward 1.

    The `sample` is adjusted by them in place.
    """
    effects, levels, own = [], level.max() + 1, level[sample.rows, None, None]

    def pooled(codes: Indices, size: int) -> tuple[Floats, Floats]:
        """The observed and expected squared errors by level and code, scaled to equal totals per level."""
        seen, due = (one.reshape(levels, size) for one in sample.pooled(own * size + codes, levels * size))
        return seen * ratio(due.sum(1), seen.sum(1), 0)[:, None], due

    def apply(condition: Condition, codes: Indices, factors: Floats) -> None:
        effects.append((condition, factors := factors.astype(np.float32)))
        sample.adjust(factors[own, codes])
        sample.fit(1)

    sample.fit(3)
    for condition in conditions(panel, level, sample):
        codes = condition(sample)
        for _ in range(3):  # errors are capped, so a large effect shows only in stages
            seen, due = pooled(codes, CODES)
            apply(condition, codes, factors := (seen + _PRIOR_CELLS) / (due + _PRIOR_CELLS))
            if factors.max() < 3 * factors.min():
                break
    seen, due = pooled(steps := np.arange(panel.horizon), panel.horizon)
    apply(lambda _: steps, steps, _straightened(ratio(seen, due, 1), due))
    sample.fit(1)
    return effects


def _straightened(factors: Floats, weight: Floats) -> Floats:
    """Smooth each level's factors with a weighted linear fit over the steps, whose slope cannot be
    negative."""
    steps, weight = np.arange(factors.shape[1]), weight + 1e-9
    total = weight.sum(1, keepdims=True)
    offset = steps - (weight * steps).sum(1, keepdims=True) / total
    rise = np.maximum((weight * offset * factors).sum(1, keepdims=True), 0)
    slope = ratio(rise, (weight * offset**2).sum(1, keepdims=True) + _PRIOR_CELLS * steps.var(), 0)
    return np.maximum(1 + slope * offset, 0.3)
