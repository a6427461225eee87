"""Blend the models' forecasts, in every window."""

from functools import partial

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.periods import SPANS
from shelfcast.forecast.combine.blend import blend
from shelfcast.forecast.combine.single import (
    by_own_evidence,
    second_year_individuality,
    shrink_to_structural,
    shrinkage_exemption,
)
from shelfcast.forecast.evaluate.windows import evidence
from shelfcast.runtime.forecasts import load_means, means_frame
from shelfcast.runtime.partition import Partition, partitions
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.series import load_hierarchy
from shelfcast.runtime.steps import per_partition, recorded
from shelfcast.runtime.training.candidates import load_candidates
from shelfcast.runtime.training.jobs import model_names
from shelfcast.runtime.windows import load_windows


@per_partition("combine")
def blend_models(part: Partition) -> Output:
    """Each partition learns the weights of its classes and levels from its own nodes' errors."""
    run, level, windows = part.run, load_hierarchy(part).level, load_windows(part)
    models, candidates, failed = load_candidates(part)
    # A failed model's stand-in, the recent mean, is only for a node that has nothing better.
    candidates[failed & (np.isfinite(candidates[..., 0]) & ~failed).any(1, keepdims=True)] = np.nan
    trust, means, dataset = [run.dataset.model_entry(name).trust for name in models], [], run.dataset
    dispersions, individuality = (
        load_means(part, "structure", file) for file in ("dispersions", "individuality")
    )
    backtests = [
        np.stack([*map(window.comparable, own)]) if window.unobserved else own
        for window, own in zip(windows, candidates, strict=True)
    ]
    free: list[Floats] = []
    held: list[Floats] = []
    for n, window in enumerate(windows):
        earlier = evidence(windows, n), evidence(backtests, n)
        blended = blend(
            candidates[n], window.segment, level, *earlier, dataset.combination, dataset.seed, trust
        )
        if dataset.combination.method == "least_squares":
            if "structural" in models:
                own = second_year_individuality(
                    individuality[n], window.origin / SPANS[dataset.frequency].year
                )
                anchor = models.index("structural"), dispersions[n]
                freedom = shrinkage_exemption(window.segment, windows, free, held)
                hold = partial(shrink_to_structural, blended, candidates[n], *anchor, own, window.segment)
                free.append(blended.mean)
                held.append(hold().mean)
                blended = hold(freedom)
            blended = by_own_evidence(blended, candidates[n], window.origin, *earlier)
        means.append(blended.mean)
    weights, segments = blended.weights, [windows[-1].segment == code for code in range(len(SEGMENTS))]
    return Output(
        files={"means": means_frame(means), "weights": pl.DataFrame(weights, schema=models, orient="row")},
        summary={
            "nodes": [int(members.sum()) for members in segments],
            "weights": [weights[members].sum(0).tolist() for members in segments],
        },
    )


@recorded("combine")
def summarise_weights(run: Run) -> Output:
    summaries, models = [part.summary("combine") for part in partitions(run)], model_names(run)
    nodes, weights = (np.sum([one[name] for one in summaries], 0) for name in ("nodes", "weights"))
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
