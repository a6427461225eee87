"""Score the backtest windows, and what each stage added, beside seasonal naive."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.catalog import MODELS
from shelfcast.core.panel import Floats, ratio
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.evaluate.calibration import count_below, reliability
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.table import Forecast, beside_naive, summarise, tally, whole_levels
from shelfcast.forecast.reconcile import hiforead
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.uncertainty.predictive import predictives
from shelfcast.runtime.loaders import (
    load_baselines,
    load_clusters,
    load_hierarchy,
    load_means,
    load_panel,
    load_windows,
    once,
)
from shelfcast.runtime.run import Output, Run, stage
from shelfcast.stages.combine import load_candidates
from shelfcast.stages.reconcile import problems


@stage
def evaluate(run: Run) -> Output:
    hierarchy, windows, cluster = (
        load_hierarchy(run),
        load_windows(run),
        load_clusters(run).values.astype(int) - 1,
    )
    reported, naive = range(1, len(windows) - 1), naive_means(run)

    def scored(means: Sequence[Floats], stated: Sequence[Floats]) -> tuple[pl.DataFrame, pl.DataFrame]:
        tallies, counts = [], []
        for n, forecast in zip(reported, forecasts(run, means, reported), strict=True):
            if stated is not means:
                forecast = forecast.scaled(ratio(stated[n], means[n], 1))
            tallies.append(tally(hierarchy, windows[n], forecast, cluster))
            counts.append(count_below(hierarchy, windows[n], forecast))
        return summarise(tallies), reliability(counts, run.dataset.quantiles)

    means = load_means(run, "reconcile")
    stated = _without_plan(run, means, _plan_share(run), coherent=True)
    (table, calibration), (benchmark, _) = in_parallel(
        lambda one: scored(*one), [(means, stated), (naive, naive)]
    )
    table = beside_naive(table, benchmark)
    overall = whole_levels(table).filter(pl.col("level").is_null(), metric="wrmsse").drop_nulls("value")
    ours, theirs = overall.select("value", "seasonal_naive").row(0) if overall.height else (None, None)
    summary = {"windows": len(reported), "wrmsse": ours, "seasonal_naive": theirs, "with_plan": ours}
    if stated is not means and ours is not None:
        summary["with_plan"] = float(np.nanmean([wrmsse(windows[n], means[n]) for n in reported]))
    return Output(
        "no accuracy to report: that takes two backtest windows with sales"
        if ours is None
        else f"WRMSSE {ours:.3f}, seasonal naive {theirs:.3f}",
        files={
            "metrics": table,
            "calibration": calibration,
            "value_added": _value_added(run, stated, naive, reported),
        },
        summary=summary,
    )


def naive_means(run: Run) -> list[Floats]:
    panel = load_panel(run)
    return [
        seasonal_naive(panel.until(one.origin)) * (one.segment != DORMANT)[:, None]
        for one in load_windows(run)
    ]


def forecasts(run: Run, means: Sequence[Floats], wanted: Sequence[int]) -> Iterator[Forecast]:
    """The `wanted` windows' means, with quantiles."""
    known, dataset = (load_panel(run), load_hierarchy(run), load_windows(run)), run.dataset
    for one in predictives(*known, means, load_baselines(run), wanted, dataset.uncertainty.method):
        yield Forecast(one.mean, one.quantiles(dataset.quantiles), dataset.quantiles)


@once
def _plan_share(run: Run) -> Floats:
    """For each node, how much of its blend responds to a plan."""
    weights = run.read("combine", "weights")
    return weights.to_numpy() @ np.array([[1.0 * MODELS[name].sees_plan] for name in weights.columns])


def _without_plan(
    run: Run, means: Sequence[Floats], share: Floats | float, coherent: bool = False
) -> Sequence[Floats]:
    """A backtest knows its drivers. Where the cutoff has no plan for one, its effect is taken out again."""
    if not run.has("structure", "unplanned.parquet"):
        return means
    hierarchy, factors = load_hierarchy(run), load_means(run, "structure", "unplanned")
    found = [mean * (1 + share * (factor - 1)) for mean, factor in zip(means, factors, strict=True)]
    return [hierarchy.summing @ mean[hierarchy.bottom] for mean in found] if coherent else found


def _value_added(
    run: Run, reconciled: Sequence[Floats], naive: Sequence[Floats], reported: Sequence[int]
) -> pl.DataFrame:
    """A model is set against seasonal naive on the nodes that it forecast itself, without a fallback."""
    hierarchy, windows, combined = load_hierarchy(run), load_windows(run), load_means(run, "combine")
    models, candidates, failed = load_candidates(run)
    candidates[failed] = np.nan
    stages: dict[str, Sequence[Floats]] = {name: list(candidates[:, n]) for n, name in enumerate(models)}
    stages["combined"] = combined
    if run.dataset.reconciliation == "hiforead":
        steps = [hiforead.stages(problem) for problem in problems(run, combined, "hiforead")]
        stages |= {f"hiforead:{name}": [one[name] for one in steps] for name in steps[0]}
    for name, own in stages.items():
        stages[name] = _without_plan(
            run, own, 1.0 * MODELS[name].sees_plan if name in models else _plan_share(run)
        )
    stages["reconciled"] = reconciled

    def against_naive(name: str) -> pl.DataFrame:
        means = stages[name]
        ran = {
            n: replace(windows[n], actual=np.where(np.isnan(means[n]), np.nan, windows[n].actual))
            for n in reported
        }
        ours, theirs = (
            summarise(tally(hierarchy, ran[n], Forecast(one[n])) for n in ran) for one in (means, naive)
        )
        scores = whole_levels(beside_naive(ours, theirs)).filter(metric="wrmsse")
        return scores.select(pl.lit(name).alias("stage"), "level", "scored", "seasonal_naive", wrmsse="value")

    gain = pl.when(pl.col("seasonal_naive") > 0).then(1 - pl.col("wrmsse") / pl.col("seasonal_naive"))
    return pl.concat(in_parallel(against_naive, stages)).select(
        "stage", "level", "wrmsse", "seasonal_naive", gain.alias("gain"), "scored"
    )
