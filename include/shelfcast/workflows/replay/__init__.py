"""Find what the orders of past periods would have cost.

Each order is made from the forecast of its own cutoff: the published one, or else one that is made now from
the sales up to then.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.results import COMPARISON, REPLAYED, REPORT
from shelfcast.artifacts.ordering import load_network, period_edges
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import history_length, load_dates, load_hierarchy, load_sales, trading_periods
from shelfcast.core.checks.feed import MIN_PERIODS
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.periods import SPANS, label_text
from shelfcast.decide.orders.replay import COVER, SERVICE_LEVEL, SETTINGS, Past, order_periods, play
from shelfcast.engine.manifest import seal
from shelfcast.engine.phases import Mapped
from shelfcast.engine.run import Output, Run, once
from shelfcast.results.report_facts import report_output
from shelfcast.results.tables import with_cutoff
from shelfcast.workflows.backtest import needs_neural_queue, remove_run, run_at
from shelfcast.workflows.in_process import perform
from shelfcast.workflows.order import (
    DECISION_STAGES,
    EVALUATE_STAGE,
    RECONCILE_STAGE,
    forecasting,
    segmenting,
)
from shelfcast.workflows.replay.past_forecasts import (
    AS_PUBLISHED,
    forecast_folder,
    forecast_output,
    from_earlier_replay,
    load_forecast,
    published_at,
)


def _cutoffs(run: Run) -> dict[int, str]:
    """The cutoff of each order, by the period that it is placed before."""
    dataset, first = run.dataset, history_length(run) - run.dataset.replay.periods
    if first < MIN_PERIODS:
        raise UserError(
            f"{history_length(run)} periods are too few to replay {dataset.replay.periods}. "
            "Export more history, or lower `replay.periods`."
        )
    periods = order_periods(dataset, dataset.replay.periods)
    return {n: label_text(load_dates(run)[first + n - 1], dataset.frequency) for n in periods}


def _forecast_cutoffs(run: Run, cutoffs: Sequence[str]) -> None:
    for cutoff in cutoffs:
        run.perform(forecast_folder(cutoff), partial(_forecast, run, cutoff))


forecast_cutoff = Mapped(
    lambda run: dict.fromkeys(_cutoffs(run).values(), needs_neural_queue(run)), _forecast_cutoffs
)


def _forecast(run: Run, cutoff: str) -> Output:
    if published := published_at(run, cutoff):
        return forecast_output(published, AS_PUBLISHED)
    if earlier := from_earlier_replay(run, cutoff):
        return earlier
    past = run_at(run, cutoff)
    stages = [*segmenting(past.dataset), *forecasting(past.dataset), RECONCILE_STAGE, EVALUATE_STAGE]
    perform(past, [*stages, *(DECISION_STAGES[name] for name in past.dataset.decisions)])
    output = forecast_output(past, "forecast again")
    remove_run(past)
    return output


def _policies(run: Run) -> dict[str, tuple[str, float | None]]:
    levels = sorted(set(run.dataset.replay.service_levels))
    return {SETTINGS: (SETTINGS, None), COVER: (COVER, None)} | {
        f"{SERVICE_LEVEL}_{level}": (SERVICE_LEVEL, level) for level in levels
    }


def count_forecasts(run: Run) -> None:
    sources = [run.summary(forecast_folder(one))["source"] for one in _cutoffs(run).values()]
    summary = {"forecasts": len(sources), "published": sources.count(AS_PUBLISHED)}
    run.perform(REPLAYED / "forecasts", lambda: Output(summary=summary))


def _play(run: Run, names: Sequence[str]) -> None:
    def work(name: str) -> Output:
        return Output(f"played {name.replace('_', ' ')}", summary=play(load_past(run), *_policies(run)[name]))

    for name in names:
        run.perform(REPLAYED / name, partial(work, name))


play_policy = Mapped(lambda run: dict.fromkeys(_policies(run), False), _play)


@once
def load_past(run: Run) -> Past:
    dataset, cutoffs, periods, found = run.dataset, _cutoffs(run), run.dataset.replay.periods, []
    for part in series_partitions(run):
        hierarchy, panel = load_hierarchy(part), load_sales(part)
        sales = np.nan_to_num(
            panel.sales[hierarchy.bottom, -periods - SPANS[dataset.frequency].recent :]
        ).clip(0)
        known = np.isfinite(panel.demand[hierarchy.bottom, -periods:]) | ~trading_periods(run)[-periods:]
        found.append((key_columns(hierarchy.nodes[hierarchy.bottom], dataset.keys), sales, known))
    series = pl.concat(one[0] for one in found)
    sales, known = np.vstack([one[1] for one in found]), np.vstack([one[2] for one in found])
    stores, warehouse = load_network(run, series, np.ones(len(sales), bool))
    edges = period_edges(run)[history_length(run) - periods :]
    return Past(
        dataset, stores.terms, warehouse.terms if warehouse else None, sales, known, edges,
        lambda period: load_forecast(run, cutoffs[period], series),
    )  # fmt: skip


def compare(run: Run) -> None:
    run.perform(COMPARISON, lambda: _compare(run))
    facts = {
        "dataset": run.dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "frequency": run.dataset.frequency,
    }
    rows = run.read(COMPARISON.table.of("replay")).drop("cutoff").to_dicts()
    run.perform(REPORT, lambda: report_output(facts | {"replay": run.summary(COMPARISON) | {"rows": rows}}))
    seal(run, COMPARISON)


def _compare(run: Run) -> Output:
    rows = [
        {"policy": policy, "target": level} | run.summary(REPLAYED / name)
        for name, (policy, level) in _policies(run).items()
    ]
    if not rows[0]["cycles"]:
        raise UserError(
            f"No order both arrives and runs its cycle within {run.dataset.replay.periods} periods. "
            "Raise `replay.periods` above the lead time and the review period."
        )
    table = pl.DataFrame(rows).cast({"target": pl.Float64, "cycles": pl.Int64})
    terms = load_past(run).stores
    stated = {"costs_stated": terms["service_level"].count() == 0, "periods": run.dataset.replay.periods}
    return Output(
        f"{len(rows)} policies",
        {COMPARISON.table.of("replay"): with_cutoff(run, table)},
        run.summary(REPLAYED / "forecasts") | stated,
    )
