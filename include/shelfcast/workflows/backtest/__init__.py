"""Compare models and reconciliation methods over past cutoffs.

Each cutoff is a whole run of its own, from the sources on, so it knows just what a run on that day did.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import JOBS
from shelfcast.artifacts.folders.results import BACKTESTED, COMPARISON, REPORT
from shelfcast.artifacts.jobs import compared
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.scoring import distributions, with_quantiles
from shelfcast.artifacts.series import history_length, load_clusters, load_dates, load_hierarchy
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS, SEGMENTS
from shelfcast.core.checks.feed import MIN_PERIODS
from shelfcast.core.errors import UserError
from shelfcast.core.periods import label_text
from shelfcast.engine.manifest import PAST_RUNS, seal
from shelfcast.engine.phases import Mapped
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.evaluate.metrics import rmsse
from shelfcast.forecast.evaluate.ranks import rank_methods
from shelfcast.forecast.evaluate.scores import beside_naive, in_level_order, summarise, tally
from shelfcast.results.report_facts import backtest_facts, report_output
from shelfcast.results.tables import with_cutoff
from shelfcast.workflows.backtest.variants import BENCHMARK, alone, realised_windows, variants
from shelfcast.workflows.in_process import ingest, perform
from shelfcast.workflows.order import forecasting, segmenting

_PAIR = ["model", "method"]


def backtest_cutoffs(run: Run) -> list[str]:
    """The cutoffs to forecast from. The last one leaves a whole horizon of sales to score against."""
    dataset, length = run.dataset, history_length(run)
    step, last = dataset.backtest.step or dataset.horizon, length - dataset.horizon
    if not (origins := range(last, MIN_PERIODS - 1, -step)[: dataset.backtest.cutoffs]):
        raise UserError(
            f"{length} periods are too few to backtest a horizon of {dataset.horizon}. "
            "Export more history, or shorten `horizon`."
        )
    return [label_text(load_dates(run)[origin - 1], dataset.frequency) for origin in reversed(origins)]


def needs_neural_queue(run: Run) -> bool:
    """Whether any model or method of a past cutoff's run needs it."""
    alone, methods = compared(run)
    models = {*alone, *(name for segment in SEGMENTS for name in run.dataset.models_for(segment))}
    return any(run.dataset.model_entry(name).neural for name in models) or any(
        name in NEURAL_RECONCILIATIONS for name in methods
    )


def _forecast_cutoffs(run: Run, cutoffs: Sequence[str]) -> None:
    for cutoff in cutoffs:
        run.perform(BACKTESTED / _folder_name(cutoff), partial(_score, run, cutoff))


forecast_cutoff = Mapped(
    lambda run: dict.fromkeys(backtest_cutoffs(run), needs_neural_queue(run)), _forecast_cutoffs
)


def compare(run: Run) -> None:
    run.perform(COMPARISON, lambda: _compare(run, backtest_cutoffs(run)))
    run.perform(REPORT, lambda: report_output(backtest_facts(run)))
    seal(run, COMPARISON)


def _folder_name(cutoff: str) -> str:
    return cutoff.replace(":", "")


def run_at(run: Run, cutoff: str) -> Run:
    """Start a run of a past `cutoff`, in a folder inside the `run`'s own."""
    inside = f"{run.folder.partition('/')[2]}/{PAST_RUNS}"
    return ingest(run.dataset, cutoff, connections=run.connections, kind=inside)


def remove_run(past: Run) -> None:
    """Its cutoff's whole folder goes, since an attempt that was killed has left a run there too."""
    past.store.delete(past.store.keys(past.folder.rpartition("/")[0]))


def forecast_at(run: Run, cutoff: str) -> Run:
    """Run the stages up to the base forecasts at a past `cutoff`."""
    past = run_at(run, cutoff)
    perform(past, [*segmenting(run.dataset), *forecasting(run.dataset)])
    return past


def _score(run: Run, cutoff: str) -> Output:
    past = forecast_at(run, cutoff)
    windows, tallies, errors = realised_windows(run, past), [], {}
    for (model, method), means_of in variants(past):
        own, found = [], []
        for part in partitions(past):
            means, window = means_of(part), windows[part.name]
            forecast = with_quantiles(part, next(distributions(part, means, [len(means) - 1])))
            own.append(
                tally(load_hierarchy(part), window, forecast, load_clusters(part).values.astype(int) - 1)
            )
            found.append(rmsse(window, forecast.mean).astype(np.float32))
        names = {"model": pl.lit(model), "method": pl.lit(method)}
        tallies += [one.with_columns(**names) for one in in_level_order(own, run.dataset.forecast_levels)]
        errors[f"_{model}/{method}"] = np.concatenate(found)
    fallbacks = {
        name: sum(int(alone(part, paths).failed[-1].sum()) for part in partitions(past))
        for name, paths in past.summary(JOBS)["alone"].items()
    }
    nodes = (
        pl.concat(load_hierarchy(part).nodes for part in partitions(past))
        .with_columns(**errors)
        .fill_nan(None)
    )
    remove_run(past)
    return Output(
        f"cutoff {past.cutoff}, {len(errors)} forecasts",
        files={BACKTESTED.tallies: pl.concat(tallies), BACKTESTED.rmsse: nodes},
        summary={"fallbacks": fallbacks},
    )


def _compare(run: Run, cutoffs: list[str]) -> Output:
    folders = [BACKTESTED / _folder_name(one) for one in cutoffs]
    table = summarise((run.read(one.tallies) for one in folders), _PAIR)
    table = beside_naive(table, table.filter(model=BENCHMARK[0], method=BENCHMARK[1]))
    nodes = pl.concat([run.read(one.rmsse) for one in folders])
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
    fallbacks = sum((Counter(run.summary(one)["fallbacks"]) for one in folders), Counter[str]())
    failed = [
        f"{count:,} forecasts of {model} are a recent mean, because it failed. Its scores include them."
        for model, count in fallbacks.items()
    ]
    return Output(
        f"{ranks.height} forecasts over {len(cutoffs)} cutoffs",
        files={
            COMPARISON.table.of("backtest"): with_cutoff(run, table),
            COMPARISON.table.of("ranks"): with_cutoff(run, ranks.sort("mean_rank", maintain_order=True)),
        },
        summary={"cutoffs": cutoffs, "friedman": test, "failed": failed},
    )
