"""Blend the models' forecasts, in every window."""

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import BLEND, PART_BLEND, PART_STRUCTURE
from shelfcast.artifacts.jobs import load_candidates, model_names
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.series import load_hierarchy
from shelfcast.artifacts.structure import load_price_factors
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.catalog import SEGMENTS
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition, whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.combine.combine import combine


@per_partition(PART_BLEND, partitions)
def blend_models(part: Partition) -> Output:
    """Each partition learns the weights of its classes and levels from its own nodes' errors."""
    candidates, windows, level = load_candidates(part), load_windows(part), load_hierarchy(part).level
    structural = part.read(PART_STRUCTURE.dispersions), part.read(PART_STRUCTURE.departures)
    blends = combine(candidates, windows, level, *structural, load_price_factors(part), part.run.dataset)
    weights, segments = blends[-1].weights, [windows[-1].segment == code for code in range(len(SEGMENTS))]
    return Output(
        files={
            PART_BLEND.means: [one.mean for one in blends],
            PART_BLEND.weights: pl.DataFrame(weights, schema=candidates.models, orient="row"),
        },
        summary={
            "nodes": [int(members.sum()) for members in segments],
            "weights": [weights[members].sum(0).tolist() for members in segments],
        },
    )


@whole_run(BLEND)
def summarise_weights(run: Run) -> Output:
    summaries, models = [part.summary(PART_BLEND) for part in partitions(run)], model_names(run)
    nodes, weights = (
        np.sum([one["nodes"] for one in summaries], 0),
        np.sum([one["weights"] for one in summaries], 0),
    )
    typical = {
        segment: {
            model: round(float(total / count), 3)
            for model, total in zip(models, totals, strict=True)
            if total
        }
        for segment, count, totals in zip(SEGMENTS, nodes, weights, strict=True)
        if count
    }
    return Output(", ".join(models), summary={"mean_weights": typical})
