"""Reconcile each node's blend with forecasts that are made at coarser frequencies, in every window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.config.forecasting import Combination
from shelfcast.core.config.temporal import coarser_frequencies
from shelfcast.core.panel import Panel
from shelfcast.forecast.combine.blend import blend
from shelfcast.forecast.combine.combine import comparable
from shelfcast.forecast.evaluate.windows import Window, evidence
from shelfcast.forecast.reconcile.temporal import coarse_rates, coarsened, scaling, unusual_closures
from shelfcast.forecast.structural.origins import Nodes

_OWN_TRUST = 0.75  # the prior weight of the dataset's own frequency; the coarser ones share the rest


def temporal_factors(
    panel: Panel,
    nodes: Nodes,
    windows: Sequence[Window],
    means: Sequence[Floats],
    shares: Sequence[Floats],
    dataset: Dataset,
) -> tuple[list[Floats], Floats]:
    """The factors by which each window's `means` are multiplied, and the frequencies' weights at the cutoff.

    The weights are learned as the blend's are. `shares` are each window's `Shares.forecast`, by node.
    """
    assert panel.structure
    # At the usual prices, so that the response to a plan stays the series' own.
    usual = [
        mean / panel.structure.price_factor(one.origin) for one, mean in zip(windows, means, strict=True)
    ]
    panel = panel.without_planned_prices()
    scalings = [
        _scalings(panel, nodes, window.origin, mean, share, dataset)
        for window, mean, share in zip(windows, usual, shares, strict=True)
    ]
    candidates = [own * mean for own, mean in zip(scalings, means, strict=True)]
    backtests, coarser, level = comparable(windows, candidates), len(scalings[0]) - 1, nodes.hierarchy.level
    trust, factors = [_OWN_TRUST, *[(1 - _OWN_TRUST) / coarser] * coarser], []
    for n, window in enumerate(windows):
        earlier = evidence(windows, n), evidence(backtests, n)
        weights = blend(candidates[n], window.segment, level, *earlier, Combination(), trust=trust).weights
        factors.append(np.einsum("nf,fnh->nh", weights, scalings[n]).astype(np.float32))
    return factors, weights


def _scalings(
    panel: Panel, nodes: Nodes, origin: int, mean: Floats, share: Floats, dataset: Dataset
) -> Floats:
    """Frequencies x nodes x horizon: the factors that give each frequency's totals."""
    known, found = panel.until(origin).without_one_offs(), [np.ones_like(mean)]
    exposure, closed = share * known.lengths[origin:], unusual_closures(known, mean)
    for frequency, length in coarser_frequencies(dataset.frequency, dataset.horizon).items():
        coarse = coarsened(known, frequency, length)
        rates = coarse_rates(coarse, replace(nodes, live=nodes.live[:, :origin]), dataset.events)
        found.append(scaling(mean, exposure, closed, rates, coarse.ahead))
    return np.stack(found, dtype=np.float32)
