"""Blend the candidates in every window, with weights that are learned from the windows before it."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Dataset
from shelfcast.core.periods import SPANS
from shelfcast.forecast.combine.blend import Blend, blend
from shelfcast.forecast.combine.candidates import Candidates
from shelfcast.forecast.combine.single import by_own_evidence, toward_structural
from shelfcast.forecast.evaluate.windows import Window, evidence


def combine(
    candidates: Candidates,
    windows: Sequence[Window],
    level: Indices,
    dispersions: Sequence[Floats],
    departures: Sequence[Floats],
    price_factors: Sequence[Floats],
    dataset: Dataset,
) -> list[Blend]:
    """Weights are fitted by class and level, and then moved node by node.

    `dispersions` and `departures` are the structural model's, in each window. The candidates are at
    the usual prices, so no weight depends on a planned price. The means have the `price_factors`.
    """
    models, settings = candidates.models, dataset.combination
    means, blends = candidates.without_stand_ins(keep_last=True), []
    trust = [dataset.model_entry(name).trust for name in models]
    backtests = comparable(windows, map(np.multiply, means, price_factors))
    for n, window in enumerate(windows):
        earlier = evidence(windows, n), evidence(backtests, n)
        blended = blend(means[n], window.segment, level, *earlier, settings, dataset.seed, trust)
        if settings.method == "least_squares":
            blended = by_own_evidence(blended, means[n], window.origin, *earlier)
            if "structural" in models:
                years, anchor = window.origin / SPANS[dataset.frequency].year, models.index("structural")
                blended = toward_structural(blended, means[n], anchor, dispersions[n], departures[n], years)
        blends.append(Blend(blended.mean * price_factors[n], blended.weights))
    return blends


def comparable(windows: Sequence[Window], candidates: Iterable[Floats]) -> list[Floats]:
    """Each window's candidates, without the cells that its sales leave out."""
    return [
        np.stack([*map(window.comparable, own)]) if window.unobserved else own
        for window, own in zip(windows, candidates, strict=True)
    ]


def plan_share(weights: Floats, models: Sequence[str], responding: Collection[str]) -> Floats:
    """Nodes x 1: how much of each node's blend is of the models that respond to a plan."""
    return weights @ np.array([[1.0 * (name in responding)] for name in models])
