"""Reconcile each node's blend with forecasts that are made at coarser frequencies, in every window."""

from dataclasses import replace

import numpy as np

from shelfcast.artifacts.folders.forecast import PART_BLEND, PART_TEMPORAL, TEMPORAL
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.series import load_panel
from shelfcast.artifacts.structure import load_nodes, load_structure
from shelfcast.artifacts.windows import load_forecast_share, load_windows
from shelfcast.core.config.temporal import coarser_frequencies
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition, whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.reconcile.over_time import temporal_factors
from shelfcast.forecast.segment.classify import DORMANT


@per_partition(PART_TEMPORAL, partitions)
def reconcile_over_time(part: Partition) -> Output:
    windows, panel = load_windows(part), replace(load_panel(part), structure=load_structure(part))
    shares = [load_forecast_share(part, number) for number in range(len(windows))]
    nodes, means = load_nodes(part, windows[0].origin), part.read(PART_BLEND.means)
    factors, weights = temporal_factors(panel, nodes, windows, means, shares, part.run.dataset)
    return Output(
        files={PART_TEMPORAL.factors: factors},
        summary={"weights": weights[windows[-1].segment != DORMANT].sum(0).tolist()},
    )


@whole_run(TEMPORAL)
def summarise_frequencies(run: Run) -> Output:
    dataset, sums = (
        run.dataset,
        np.sum([part.summary(PART_TEMPORAL)["weights"] for part in partitions(run)], 0),
    )
    names = dataset.frequency, *coarser_frequencies(dataset.frequency, dataset.horizon)
    weights = dict(zip(names, np.round(sums / max(sums.sum(), 1), 3).tolist(), strict=True))
    reason = " + ".join(f"{weight:.0%} {name}" for name, weight in weights.items())
    return Output(reason, summary={"mean_weights": weights, "reason": reason})
