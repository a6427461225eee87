"""Score the backtest windows, and what each stage added, beside seasonal naive.

The same errors calibrate the distribution of the forecast at the cutoff, which is stored here.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import predictive_frame
from shelfcast.artifacts.folders.forecast import (
    EVALUATION,
    PART_BLEND,
    PART_SCORES,
    TEMPORAL,
    solved,
)
from shelfcast.artifacts.forecasts import load_bases, load_reconciled, load_reconciled_column
from shelfcast.artifacts.jobs import load_candidates, model_names
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.scoring import (
    as_unplanned,
    blend_plan_share,
    distributions,
    naive_means,
    reported_windows,
    responding_to_plan,
    stated_means,
    with_quantiles,
)
from shelfcast.artifacts.series import (
    backtest_origins,
    history_length,
    load_clusters,
    load_hierarchy,
    load_sales,
)
from shelfcast.artifacts.structure import load_price_factors
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.periods import SPANS
from shelfcast.core.threads import in_parallel
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition, whole_run
from shelfcast.engine.run import Files, Output, Run
from shelfcast.forecast.evaluate import gate
from shelfcast.forecast.evaluate.calibration import count_below, reliability
from shelfcast.forecast.evaluate.metrics import wrmsse_terms
from shelfcast.forecast.evaluate.scores import (
    beside_naive,
    in_level_order,
    stacked,
    summarise,
    tally,
    whole_levels,
)
from shelfcast.forecast.evaluate.value_added import stage_tallies, value_added
from shelfcast.forecast.uncertainty.predictive import Predictive, widened
from shelfcast.stages.evaluate.comparing import compare_partition, compare_run


@per_partition(PART_SCORES, partitions)
def score(part: Partition) -> Output:
    """Score one partition. It stores sums of errors, since those add up over partitions."""
    run, hierarchy, windows, naive = part.run, load_hierarchy(part), load_windows(part), naive_means(part)
    reported, cluster = reported_windows(run), load_clusters(part).values.astype(int) - 1
    means = [load_reconciled(part, number) for number in range(len(windows))]
    responding, at_cutoff = blend_plan_share(part), list[Predictive]()
    stated = stated_means(part, means)

    def scored(own: Sequence[Floats]) -> tuple[pl.DataFrame, Floats]:
        tallies, counts = [], np.zeros((2, 3, len(run.dataset.quantiles)))
        wanted = [*reported, *[len(windows) - 1] * (own is means)]
        for n, predictive in zip(wanted, distributions(part, own, wanted), strict=True):
            if own is means and stated is not means:
                predictive = widened(predictive, means[:-1], stated[:-1])
            if n not in reported:
                at_cutoff.append(predictive)
                continue
            forecast = with_quantiles(part, predictive)
            if own is means and stated is not means:
                forecast = forecast.scaled(ratio(stated[n], means[n], 1))
            tallies.append(tally(hierarchy, windows[n], forecast, cluster))
            counts += count_below(hierarchy, windows[n], forecast)
        return stacked(tallies), counts

    (ours, counts), (benchmark, _) = in_parallel(scored, [means, naive])
    terms = {f"with_plan_{n}": wrmsse_terms(windows[n], means[n]) for n in reported if stated is not means}
    if _needs_more_scores(run):
        terms["distance"] = gate.distance_from_naive(load_sales(part), windows[-1], means[-1], naive[-1])
        terms |= {
            "first": wrmsse_terms(windows[0], means[0]),
            "first_naive": wrmsse_terms(windows[0], naive[0]),
        }
    return Output(
        files={
            PART_SCORES.predictive: predictive_frame(at_cutoff[0]),
            PART_SCORES.tallies: ours,
            PART_SCORES.naive: benchmark,
            PART_SCORES.stages: _stage_tallies(part, stated, naive, responding),
            **compare_partition(part, stated, reported),
        },
        summary={"below": counts.tolist(), "terms": terms},
    )


@whole_run(EVALUATION)
def summarise_scores(run: Run) -> Output:
    parts, reported = list(partitions(run)), reported_windows(run)
    summaries = [part.summary(PART_SCORES) for part in parts]

    def tallies(file: File[pl.DataFrame]) -> list[pl.DataFrame]:
        return in_level_order((part.read(file) for part in parts), run.dataset.forecast_levels)

    table = beside_naive(summarise(tallies(PART_SCORES.tallies)), summarise(tallies(PART_SCORES.naive)))
    overall = whole_levels(table).filter(pl.col("level").is_null(), metric="wrmsse").drop_nulls("value")
    ours, theirs = overall.select("value", "seasonal_naive").row(0) if overall.height else (None, None)
    scores = {
        name: float(ratio(*np.sum([one["terms"][name] for one in summaries], 0)))
        for name in summaries[0]["terms"]
    }
    planned = [scores.pop(name) for name in list(scores) if name.startswith("with_plan")]
    summary: dict[str, Any] = {"windows": len(reported), "wrmsse": ours, "seasonal_naive": theirs}
    summary["with_plan"] = float(np.nanmean(planned)) if planned and ours is not None else ours
    summary["for_gate"] = {name: value if np.isfinite(value) else None for name, value in scores.items()}
    compared = Files()
    if run.dataset.outside_forecasts:
        compared[EVALUATION.comparison], summary["outside"] = compare_run(run)
    return Output(
        "no accuracy to report: that takes two backtest windows with sales"
        if ours is None
        else f"WRMSSE {ours:.3f}, seasonal naive {theirs:.3f}",
        files={
            EVALUATION.metrics: table,
            EVALUATION.calibration: reliability(
                [np.array(one["below"]) for one in summaries], run.dataset.quantiles
            ),
            EVALUATION.value_added: value_added(tallies(PART_SCORES.stages), _stage_names(run)),
            **compared,
        },
        summary=summary,
    )


def _needs_more_scores(run: Run) -> bool:
    """Whether the backtest had too little seasonal history for the gate to rely on the reported scores."""
    origins, year = backtest_origins(run), SPANS[run.dataset.frequency].year
    return len(origins) > 1 and gate.too_early_to_judge(
        origins[min(len(origins) - 2, 1)], history_length(run), year
    )


def _stage_tallies(
    part: Partition, reconciled: Sequence[Floats], naive: Sequence[Floats], blend_share: Floats
) -> pl.DataFrame:
    run, windows, candidates = part.run, load_windows(part), load_candidates(part)
    own, responding = candidates.without_stand_ins(), responding_to_plan(run)
    priced = load_price_factors(part)
    stages = {
        name: as_unplanned(part, [*map(np.multiply, own[:, n], priced)], 1.0 * (name in responding))
        for n, name in enumerate(candidates.models)
    }
    blends = {"combined": part.read(PART_BLEND.means)}
    if run.dataset.temporal_reconciliation:
        blends[TEMPORAL.path] = load_bases(part)
    for name in _hiforead_stages(run):
        blends[name] = [load_reconciled_column(part, n, name) for n in range(len(windows))]
    stages |= {name: as_unplanned(part, means, blend_share) for name, means in blends.items()}
    reported = {n: windows[n] for n in reported_windows(run)}
    return stage_tallies(load_hierarchy(part), reported, stages | {"reconciled": reconciled}, naive)


def _stage_names(run: Run) -> list[str]:
    temporal = [TEMPORAL.path] * run.dataset.temporal_reconciliation
    return [*model_names(run), "combined", *temporal, *_hiforead_stages(run), "reconciled"]


def _hiforead_stages(run: Run) -> list[str]:
    columns = run.summary(solved(len(backtest_origins(run)) - 1))["columns"]
    return [name for name in columns if name.startswith("hiforead:")]
