"""Score the backtest windows, and what each stage added, beside seasonal naive.

The same errors calibrate the distribution of the forecast at the cutoff, which is stored here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.periods import SPANS
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.evaluate import gate
from shelfcast.forecast.evaluate.calibration import count_below, reliability
from shelfcast.forecast.evaluate.metrics import wrmsse_terms
from shelfcast.forecast.evaluate.scores import (
    beside_naive,
    stacked,
    summarise,
    tally,
    whole_levels,
    wrmsse_tally,
)
from shelfcast.forecast.uncertainty.predictive import Predictive, widened
from shelfcast.runtime.decided import predictive_frame
from shelfcast.runtime.forecasts import (
    TEMPORAL,
    load_bases,
    load_means,
    load_reconciled,
    load_reconciled_column,
    reconciled_record,
)
from shelfcast.runtime.partition import Partition, partitions
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.scoring import distributions, in_level_order, naive_means, with_quantiles
from shelfcast.runtime.series import (
    backtest_origins,
    history_length,
    load_clusters,
    load_hierarchy,
    load_sales,
)
from shelfcast.runtime.steps import per_partition, recorded
from shelfcast.runtime.training.candidates import load_candidates
from shelfcast.runtime.training.jobs import model_names
from shelfcast.runtime.windows import load_windows


def _reported(run: Run) -> range:
    """The windows whose accuracy is reported.

    The first is left out because it chose its own weights, and the last is the cutoff's, which has no sales.
    """
    return range(1, len(backtest_origins(run)) - 1)


@per_partition("evaluate")
def score(part: Partition) -> Output:
    """Score one partition. It stores sums of errors, since those add up over partitions."""
    run, hierarchy, windows, naive = part.run, load_hierarchy(part), load_windows(part), naive_means(part)
    reported, cluster = _reported(run), load_clusters(part).values.astype(int) - 1
    means = [load_reconciled(part, number) for number in range(len(windows))]
    plan_share = _plan_share(part)
    stated, at_cutoff = (
        _without_plan(part, means, plan_share, coherent=not part.is_shared),
        list[Predictive](),
    )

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
            "predictive": predictive_frame(at_cutoff[0]),
            "tallies": ours,
            "naive": benchmark,
            "stages": _stage_tallies(part, stated, naive, plan_share),
        },
        summary={"below": counts.tolist(), "terms": terms},
    )


@recorded("evaluate")
def summarise_scores(run: Run) -> Output:
    parts, reported = list(partitions(run)), _reported(run)
    summaries = [part.summary("evaluate") for part in parts]

    def tallies(file: str) -> list[pl.DataFrame]:
        return in_level_order((part.read("evaluate", file) for part in parts), run.dataset.forecast_levels)

    table = beside_naive(summarise(tallies("tallies")), summarise(tallies("naive")))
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
    return Output(
        "no accuracy to report: that takes two backtest windows with sales"
        if ours is None
        else f"WRMSSE {ours:.3f}, seasonal naive {theirs:.3f}",
        files={
            "metrics": table,
            "calibration": reliability([np.array(one["below"]) for one in summaries], run.dataset.quantiles),
            "value_added": _value_added(run, tallies("stages")),
        },
        summary=summary,
    )


def _needs_more_scores(run: Run) -> bool:
    """Whether the backtest had too little seasonal history for the gate to rely on the reported scores."""
    origins, year = backtest_origins(run), SPANS[run.dataset.frequency].year
    return len(origins) > 1 and gate.too_early_to_judge(
        origins[min(len(origins) - 2, 1)], history_length(run), year
    )


def _plan_share(part: Partition) -> Floats:
    """For each node, how much of its blend responds to a plan."""
    weights, entry = part.read("combine", "weights"), part.run.dataset.model_entry
    return weights.to_numpy() @ np.array([[1.0 * entry(name).sees_plan] for name in weights.columns])


def _without_plan(
    part: Partition, means: Sequence[Floats], share: Floats | float, coherent: bool = False
) -> Sequence[Floats]:
    """Take the effect of unplanned drivers out of the backtest's `means`.

    A backtest knows the drivers that followed its origin. Where the cutoff has no plan for a driver, that
    knowledge would flatter the reported accuracy.
    """
    if not part.has("structure", "unplanned.parquet"):
        return means
    hierarchy, factors = load_hierarchy(part), load_means(part, "structure", "unplanned")
    found = [mean * (1 + share * (factor - 1)) for mean, factor in zip(means, factors, strict=True)]
    return [hierarchy.summing @ mean[hierarchy.bottom] for mean in found] if coherent else found


def _stage_tallies(
    part: Partition, reconciled: Sequence[Floats], naive: Sequence[Floats], plan_share: Floats
) -> pl.DataFrame:
    """Tally the errors of each model, the blend and the reconciled forecast, for `value_added`.

    A model is set against seasonal naive on the nodes that it forecast itself, without a fallback.
    """
    run, hierarchy, windows = part.run, load_hierarchy(part), load_windows(part)
    models, candidates, failed = load_candidates(part)
    candidates[failed] = np.nan
    stages: dict[str, Sequence[Floats]] = {name: list(candidates[:, n]) for n, name in enumerate(models)}
    stages["combined"] = load_means(part, "combine")
    if run.dataset.temporal_reconciliation:
        stages[TEMPORAL] = load_bases(part)
    for name in _hiforead_stages(run):
        stages[name] = [load_reconciled_column(part, n, name) for n in range(len(windows))]
    for name, own in stages.items():
        stages[name] = _without_plan(
            part, own, 1.0 * run.dataset.model_entry(name).sees_plan if name in models else plan_share
        )
    stages["reconciled"] = reconciled

    def against_naive(name: str) -> Iterable[pl.DataFrame]:
        means, found = stages[name], []
        for n in _reported(run):
            ran = replace(windows[n], actual=np.where(np.isnan(means[n]), np.nan, windows[n].actual))
            for is_naive, one in enumerate((means, naive)):
                found.append(
                    wrmsse_tally(hierarchy, ran, one[n]).with_columns(
                        stage=pl.lit(name), naive=bool(is_naive)
                    )
                )
        return found

    empty = stacked([]).with_columns(stage=pl.lit(""), naive=False)
    return pl.concat([empty, *(one for found in in_parallel(against_naive, stages) for one in found)])


def _hiforead_stages(run: Run) -> list[str]:
    columns = run.summary(reconciled_record(len(backtest_origins(run)) - 1))["columns"]
    return [name for name in columns if name.startswith("hiforead:")]


def _value_added(run: Run, tallies: list[pl.DataFrame]) -> pl.DataFrame:
    rows, found = pl.concat(tallies), []
    temporal = [TEMPORAL] * run.dataset.temporal_reconciliation
    for name in (*model_names(run), "combined", *temporal, *_hiforead_stages(run), "reconciled"):
        ours, theirs = (summarise([rows.filter(stage=name, naive=one)]) for one in (False, True))
        scores = whole_levels(beside_naive(ours, theirs))
        found.append(
            scores.select(pl.lit(name).alias("stage"), "level", "scored", "seasonal_naive", wrmsse="value")
        )
    gain = pl.when(pl.col("seasonal_naive") > 0).then(1 - pl.col("wrmsse") / pl.col("seasonal_naive"))
    return pl.concat(found).select("stage", "level", "wrmsse", "seasonal_naive", gain.alias("gain"), "scored")
