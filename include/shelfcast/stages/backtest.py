"""Compare models and reconciliation methods over past cutoffs.

Each cutoff is a whole run of its own, from the sources on, so it knows just what a run on that day did.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.catalog import MODELS, NEURAL_RECONCILIATIONS, SEGMENTS
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Floats
from shelfcast.core.periods import label_text
from shelfcast.data.validate.trading import MIN_PERIODS
from shelfcast.forecast.evaluate.metrics import rmsse
from shelfcast.forecast.evaluate.ranks import rank_methods
from shelfcast.forecast.evaluate.table import beside_naive, summarise, tally
from shelfcast.forecast.reconcile import hiforead
from shelfcast.forecast.reconcile.choose import reconcile_windows
from shelfcast.runtime.loaders import load_clusters, load_hierarchy, load_means, load_panel, load_windows
from shelfcast.runtime.manifest import preparation, seal
from shelfcast.runtime.results.tables import with_cutoff
from shelfcast.runtime.results.track_record import realised_window
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.training.jobs import compared, plan
from shelfcast.runtime.training.side_by_side import train_all
from shelfcast.stages.classify import classify
from shelfcast.stages.cluster import cluster
from shelfcast.stages.combine import combine, load_forecasts
from shelfcast.stages.evaluate import forecasts, naive_means
from shelfcast.stages.ingest import ingest
from shelfcast.stages.reconcile import problems
from shelfcast.stages.report import report_backtest
from shelfcast.stages.structure import structure

BENCHMARK = "seasonal_naive", "none"
_PAIR = ["model", "method"]


def backtest_cutoffs(run: Run) -> list[str]:
    """The last one leaves a whole horizon of sales to score against."""
    dataset, panel = run.dataset, load_panel(run, "ingest")
    step, last = dataset.backtest.step or dataset.horizon, panel.length - dataset.horizon
    if not (origins := range(last, MIN_PERIODS - 1, -step)[: dataset.backtest.cutoffs]):
        raise UserError(
            f"{panel.length} periods are too few to backtest a horizon of {dataset.horizon}. "
            "Export more history, or shorten `horizon`."
        )
    return [label_text(panel.dates[origin - 1], dataset.frequency) for origin in reversed(origins)]


def backtest_jobs(run: Run) -> list[dict[str, Any]]:
    """One for each cutoff."""
    alone, methods = compared(run)
    models = {*alone, *(name for segment in SEGMENTS for name in run.dataset.models_for(segment))}
    neural = any(MODELS[name].neural for name in models) or any(
        name in NEURAL_RECONCILIATIONS for name in methods
    )
    return [{"name": cutoff, "neural": neural} for cutoff in backtest_cutoffs(run)]


def backtest(run: Run, job: dict[str, Any]) -> None:
    cutoff = job["name"]
    run.perform(_stage(cutoff), lambda: _score(run, forecast_at(run, cutoff)))


def compare(run: Run) -> str:
    """Returns the backtest's folder."""
    stages = [*map(_stage, backtest_cutoffs(run))]
    run.perform("compare", lambda: _compare(run, stages))
    stages = [*preparation(run), *stages, "compare"]
    report_backtest(run, stages)
    return seal(run, [*stages, "report"], "compare").folder


def _stage(cutoff: str) -> str:
    return f"backtest/{cutoff.replace(':', '')}"


def forecast_at(run: Run, cutoff: str) -> Run:
    inside = f"{run.folder.partition('/')[2]}/runs"
    past = ingest(run.dataset, cutoff, connections=run.connections, kind=inside)
    for step in (classify, cluster, plan, structure):
        step(past)
    train_all(past)
    combine(past)
    return past


def _score(run: Run, past: Run) -> Output:
    hierarchy, windows = load_hierarchy(past), load_windows(past)
    window = realised_window(run, past)
    clusters, tallies, errors = load_clusters(past).values.astype(int) - 1, [], {}
    for (model, method), means in variants(past):
        (forecast,) = forecasts(past, means, [len(windows) - 1])
        tallies.append(
            tally(hierarchy, window, forecast, clusters).with_columns(
                model=pl.lit(model), method=pl.lit(method)
            )
        )
        errors[f"_{model}/{method}"] = rmsse(window, forecast.mean).astype(np.float32)
    fallbacks = {
        name: int(load_forecasts(past, own)[1][-1].sum())
        for name, own in past.summary("plan")["alone"].items()
    }
    run.store.delete(run.store.keys(past.folder))
    nodes = hierarchy.nodes.with_columns(**errors).fill_nan(None)
    return Output(
        f"cutoff {past.cutoff}, {len(errors)} forecasts",
        files={"tallies": pl.concat(tallies), "rmsse": nodes},
        summary={"fallbacks": fallbacks},
    )


def variants(past: Run) -> Iterator[tuple[tuple[str, str], Sequence[Floats]]]:
    """Means for every window, by model and method. A model's base forecasts serve all methods."""
    yield BENCHMARK, naive_means(past)
    alone = {
        name: list(np.nan_to_num(load_forecasts(past, own)[0]))
        for name, own in past.summary("plan")["alone"].items()
    }
    for model, base in (alone | {"combined": load_means(past, "combine")}).items():
        if (model, "none") != BENCHMARK:
            yield (model, "none"), base
        for method in compared(past)[1]:
            posed = problems(past, base, method)
            yield (model, method), reconcile_windows(method, load_windows(past), posed).means
            if method == "hiforead":
                steps = [hiforead.stages(problem) for problem in posed]
                for name in list(steps[0])[:-1]:
                    yield (model, f"hiforead:{name}"), [one[name] for one in steps]


def _compare(run: Run, stages: list[str]) -> Output:
    table = summarise((run.read(name, "tallies") for name in stages), _PAIR)
    table = beside_naive(table, table.filter(model=BENCHMARK[0], method=BENCHMARK[1]))
    nodes = pl.concat([run.read(name, "rmsse") for name in stages])
    scored = [column for column in nodes.columns if column.startswith("_")]
    # One row per node: its errors at several cutoffs are not independent.
    errors = nodes.group_by(pl.exclude(scored), maintain_order=True).agg(pl.all().mean())
    ranking = rank_methods(errors.select(scored).to_numpy())
    ranks = pl.DataFrame([name[1:].split("/") for name in scored], _PAIR, orient="row")
    mean_rank = pl.Series(ranking.mean_ranks if ranking else [None] * len(scored), dtype=pl.Float64)
    ranks = ranks.with_columns(mean_rank=mean_rank).with_columns(
        tied_with_best=pl.col("mean_rank")
        <= pl.min("mean_rank") + (ranking.critical_distance if ranking else 0)
    )
    test = ranking and {name: getattr(ranking, name) for name in ("p_value", "critical_distance", "series")}
    fallbacks = sum((Counter(run.summary(name)["fallbacks"]) for name in stages), Counter[str]())
    failed = [
        f"{count:,} forecasts of {model} are a recent mean, because it failed. Its scores include them."
        for model, count in fallbacks.items()
    ]
    return Output(
        f"{ranks.height} forecasts over {len(stages)} cutoffs",
        files={
            "backtest": with_cutoff(run, table),
            "ranks": with_cutoff(run, ranks.sort("mean_rank", maintain_order=True)),
        },
        summary={"cutoffs": backtest_cutoffs(run), "friedman": test, "failed": failed},
    )
