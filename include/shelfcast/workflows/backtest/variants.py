"""For a backtest: one cutoff's forecast by each model and method, and the sales that followed it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from shelfcast.artifacts.folders.forecast import JOBS, PART_BLEND, TEMPORAL, JobFolder
from shelfcast.artifacts.forecasts import load_bases
from shelfcast.artifacts.jobs import compared, load_candidates
from shelfcast.artifacts.joined import Joined, pose
from shelfcast.artifacts.partitions import partitions, series_partitions, shared_partition
from shelfcast.artifacts.scoring import naive_means
from shelfcast.artifacts.series import backtest_origins, load_hierarchy
from shelfcast.artifacts.structure import load_price_factors
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats
from shelfcast.core.errors import UserError
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.combine.candidates import Candidates
from shelfcast.forecast.evaluate.windows import Window, unweighted_window
from shelfcast.forecast.reconcile import hiforead
from shelfcast.forecast.reconcile.choose import method_weights, mixed, try_methods
from shelfcast.results.later_sales import origin_of, sales_since, shared_sales, sums_for_shared

BENCHMARK = "seasonal_naive", "none"
Means = Callable[[Partition], list[Floats]]  # a partition's, in every window


def variants(past: Run) -> Iterator[tuple[tuple[str, str], Means]]:
    """Yield each pair of model and reconciliation method, with a function that gives its means."""
    yield BENCHMARK, naive_means
    bases: dict[str, Means] = {
        name: partial(_alone, own) for name, own in past.summary(JOBS)["alone"].items()
    }
    bases["combined"] = lambda part: part.read(PART_BLEND.means)
    if past.dataset.temporal_reconciliation:
        bases[TEMPORAL.path] = load_bases
    for model, base in bases.items():
        if (model, "none") != BENCHMARK:
            yield (model, "none"), base
        loaded = {part.name: base(part) for part in partitions(past)}
        for method in compared(past)[1]:
            for name, solved in _reconciled(past, loaded, method).items():
                yield (model, name), partial(_of_partition, solved)


def alone(part: Partition, paths: list[str]) -> Candidates:
    """One model's base forecasts without the blend, from the folders of its jobs."""
    return load_candidates(part, {"": map(JobFolder, paths)})


def _alone(paths: list[str], part: Partition) -> list[Floats]:
    return [*map(np.multiply, np.nan_to_num(alone(part, paths).means[:, 0]), load_price_factors(part))]


def _reconciled(
    past: Run, bases: dict[str, list[Floats]], method: str
) -> dict[str, list[tuple[Joined, Floats]]]:
    """Reconcile every window by the `method`. HiFoReAd's intermediate stages are returned as variants too."""
    scores, found = [], dict[str, list[tuple[Joined, Floats]]]()
    for number in range(len(backtest_origins(past))):
        joined, window, problem = pose(past, number, lambda part, n: bases[part.name][n], method)
        tried, own = try_methods(method, window, problem)
        scores.append(own)
        means = {method: mixed(method_weights(method, scores)[-1], tried)}
        if method == "hiforead":
            means |= {f"hiforead:{name}": one for name, one in list(hiforead.stages(problem).items())[:-1]}
        for name, one in means.items():
            found.setdefault(name, []).append((joined, one))
    return found


def _of_partition(solved: list[tuple[Joined, Floats]], part: Partition) -> list[Floats]:
    return [joined.scatter(part, means) for joined, means in solved]


def realised_windows(later: Run, past: Run) -> dict[str, Window]:
    """By partition: the horizon of the `past` run, with the sales that the `later` one has read."""
    if (origin := origin_of(later, past.cutoff)) is None:
        raise UserError(f"The sales changed during the backtest: {past.cutoff} is gone. Start it again.")
    shared, horizon, found, sums = shared_partition(past), past.dataset.horizon, {}, []
    for part in series_partitions(past):
        hierarchy, window = load_hierarchy(part), load_windows(part)[-1]
        panel = sales_since(later, hierarchy, horizon)
        sold = unweighted_window(panel, hierarchy, window.segment, origin)
        found[part.name] = replace(window, actual=sold.actual, unobserved=sold.unobserved)
        if shared:
            sums.append(
                sums_for_shared(load_hierarchy(shared).nodes, hierarchy, panel, window.segment, origin)
            )
    if shared:
        window = load_windows(shared)[-1]
        sold = shared_sales(later, sums, window.segment, origin, horizon)[1]
        found[shared.name] = replace(window, actual=sold.actual, unobserved=sold.unobserved)
    return found
