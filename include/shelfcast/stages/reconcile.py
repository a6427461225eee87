"""Make the means add up. Each window is solved for all partitions at once, and by each candidate method."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import RECONCILIATION, solved
from shelfcast.artifacts.forecasts import load_base
from shelfcast.artifacts.joined import pose
from shelfcast.artifacts.series import backtest_origins
from shelfcast.artifacts.windows import load_renewal_rate, load_shares
from shelfcast.core.memory import release_freed
from shelfcast.core.threads import in_parallel
from shelfcast.engine.files import as_parquet
from shelfcast.engine.phases import Mapped, whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.combine.unlisted import unlisted_sales
from shelfcast.forecast.reconcile import hiforead
from shelfcast.forecast.reconcile.across import reconciliation_method
from shelfcast.forecast.reconcile.choose import candidates, method_weights, try_methods


def _windows(run: Run) -> dict[str, bool]:
    return {f"window {number}": False for number in range(len(backtest_origins(run)))}


def _solve_windows(run: Run, names: Sequence[str]) -> None:
    numbers = [int(name.split()[-1]) for name in names]
    perform = partial(_perform, run)
    # A large run's windows take turns, since each one needs about as much memory as a task may have.
    list(map(perform, numbers)) if run.partitioned else in_parallel(perform, numbers)


def _perform(run: Run, number: int) -> None:
    run.perform(solved(number), partial(_solve, run, number))


def _solve(run: Run, number: int) -> Output:
    """Stores a file for each partition, with a column for each method."""
    method = reconciliation_method(run.dataset)
    release_freed()
    joined, window, problem = pose(run, number, load_base, method)
    release_freed()
    tried, scores = try_methods(method, window, problem)
    columns = dict(zip(candidates(method), tried, strict=True))
    if method == "hiforead" and problem.selling.any():
        columns |= {f"hiforead:{name}": means for name, means in hiforead.stages(problem).items()}
    base = problem.base
    del window, problem
    rate, share = (
        joined.load(run, lambda part: load_renewal_rate(part, number)),
        load_shares(run, number).established,
    )
    columns["unlisted"] = unlisted_sales(share, rate, joined.hierarchy.level, base)
    files = {
        solved(number).means.of(name): as_parquet(
            pl.DataFrame(
                {"node": rows} | {column: one[joined.places[name]] for column, one in columns.items()}
            )
        )
        for name, rows in joined.rows.items()
    }
    return Output(files=files, summary={"scores": scores, "columns": list(columns)})


solve_window = Mapped(_windows, _solve_windows)


@whole_run(RECONCILIATION)
def weigh_methods(run: Run) -> Output:
    method, count = reconciliation_method(run.dataset), len(backtest_origins(run))
    scores = [run.summary(solved(number))["scores"] for number in range(count)]
    by_window, scored = method_weights(method, scores), [one["wrmsse"] for one in scores if one]
    weights = dict(zip(candidates(method), by_window[-1], strict=True))
    wrmsse = dict(zip(weights, np.mean(scored, 0).tolist(), strict=True)) if scored else {}
    reason = (
        _reason(method, weights, wrmsse, count - 1) if run.dataset.keys else "not needed for a single series"
    )
    summary = {"method": method, "reason": reason, "weights": weights, "backtest_wrmsse": wrmsse}
    return Output(reason, summary=summary | {"by_window": by_window})


def _reason(method: str, weights: dict[str, float], wrmsse: dict[str, float], windows: int) -> str:
    if len(weights) == 1:
        return method
    mix = " + ".join(f"{weight:.0%} {name}" for name, weight in weights.items())
    if not wrmsse:
        return f"{mix}, since there is no backtest to judge by"
    scores = " and ".join(f"{score:.3f}" for score in wrmsse.values())
    return f"{mix}, which scored WRMSSE {scores} alone in {windows} backtest windows"
