"""Reconcile each node's blend with forecasts that are made at coarser frequencies, in every window."""

from dataclasses import replace

import numpy as np

from shelfcast.artifacts.forecasts import TEMPORAL, load_means, load_structured_panel, means_frame
from shelfcast.artifacts.series import backtest_origins, load_hierarchy
from shelfcast.artifacts.structure import structural_nodes
from shelfcast.artifacts.windows import load_forecast_share, load_windows
from shelfcast.core.arrays import Floats
from shelfcast.core.config.forecasting import Combination
from shelfcast.core.config.temporal import coarser_frequencies
from shelfcast.engine.partition import Partition, partitions
from shelfcast.engine.run import Output, Run
from shelfcast.engine.steps import per_partition, recorded
from shelfcast.forecast.combine.blend import blend
from shelfcast.forecast.evaluate.windows import evidence
from shelfcast.forecast.reconcile.temporal import coarse_rates, coarsened, scaling, unusual_closures
from shelfcast.forecast.segment.classify import DORMANT

_OWN_TRUST = 0.75  # the prior weight of the dataset's own frequency; the coarser ones share the rest


@per_partition(TEMPORAL)
def reconcile_over_time(part: Partition) -> Output:
    """Stores the factors by which the blend is multiplied. Weights are learned as the blend's are."""
    windows, means, level = load_windows(part), load_means(part, "combine"), load_hierarchy(part).level
    scalings = _scalings(part, means)
    candidates = [own * mean for own, mean in zip(scalings, means, strict=True)]
    backtests = [np.stack([*map(one.comparable, own)]) for one, own in zip(windows, candidates, strict=True)]
    coarser = len(scalings[0]) - 1
    trust, factors = [_OWN_TRUST, *[(1 - _OWN_TRUST) / coarser] * coarser], []
    for n, window in enumerate(windows):
        earlier = evidence(windows, n), evidence(backtests, n)
        weights = blend(candidates[n], window.segment, level, *earlier, Combination(), trust=trust).weights
        factors.append(np.einsum("nf,fnh->nh", weights, scalings[n]).astype(np.float32))
    return Output(
        files={"factors": means_frame(factors)},
        summary={"weights": weights[windows[-1].segment != DORMANT].sum(0).tolist()},
    )


def _scalings(part: Partition, means: list[Floats]) -> list[Floats]:
    """For each window, frequencies x nodes x horizon: the factors that give each frequency's totals."""
    dataset, origins, panel = part.run.dataset, backtest_origins(part.run), load_structured_panel(part)
    nodes, found = structural_nodes(part, origins[0]), []
    for number, (origin, mean) in enumerate(zip(origins, means, strict=True)):
        known, own = panel.until(origin).without_one_offs(), [np.ones_like(mean)]
        exposure = load_forecast_share(part, number) * known.lengths[origin:]
        closed = unusual_closures(known, mean)
        for frequency, length in coarser_frequencies(dataset.frequency, dataset.horizon).items():
            coarse = coarsened(known, frequency, length)
            rates = coarse_rates(coarse, replace(nodes, live=nodes.live[:, :origin]), dataset.events)
            own.append(scaling(mean, exposure, closed, rates, coarse.ahead))
        found.append(np.stack(own, dtype=np.float32))
    return found


@recorded(TEMPORAL)
def summarise_frequencies(run: Run) -> Output:
    dataset, sums = run.dataset, np.sum([part.summary(TEMPORAL)["weights"] for part in partitions(run)], 0)
    names = dataset.frequency, *coarser_frequencies(dataset.frequency, dataset.horizon)
    weights = dict(zip(names, np.round(sums / max(sums.sum(), 1), 3).tolist(), strict=True))
    reason = " + ".join(f"{weight:.0%} {name}" for name, weight in weights.items())
    return Output(reason, summary={"mean_weights": weights, "reason": reason})
