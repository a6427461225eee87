"""MinT at retail scale, beside hierarchicalforecast. Times are processor seconds on one thread.

python benchmarks/reconcile.py [shrink] [m5] [non_negative] [large] [paths]
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.reconcile.covariance import Covariance, shrunk
from shelfcast.forecast.reconcile.mint import mint
from shelfcast.forecast.uncertainty.paths import path_quantiles, summed_quantiles
from shelfcast.forecast.uncertainty.predictive import Predictive

STEPS, RESIDUALS = 28, 112
DIMENSIONS = {"location": ["state", "store"], "product": ["category", "department", "item"]}


def make_problem(stores: int, items: int) -> tuple[Hierarchy, Floats, Floats]:
    """The M5 competition's 12 levels over sparse counts: the hierarchy, base forecasts and residuals."""
    rng, (store, item) = np.random.default_rng(0), np.divmod(np.arange(stores * items), items)
    keys = {
        "state": store % 3,
        "store": store,
        "category": item % 7 // 3,
        "department": item % 7,
        "item": item,
    }
    series = pl.DataFrame(keys).cast(pl.String).sort(list(keys))
    dataset = Dataset.model_validate(
        {"name": "b", "frequency": "daily", "horizon": STEPS, "sales": {"path": "-"}, "hierarchy": DIMENSIONS}
    )
    hierarchy = Hierarchy.build(series, dataset.crossed_levels)
    summing = hierarchy.summing
    rate = rng.lognormal(-0.7, 1.3, (series.height, 1))
    truth = summing @ rate
    residuals = summing @ (rng.poisson(rate * rng.lognormal(0, 0.1, RESIDUALS)) - rate)
    residuals += 0.3 * np.sqrt(truth) * rng.normal(size=residuals.shape)
    base = truth * rng.lognormal(0, 0.05 + 0.3 / np.sqrt(1 + truth), (len(truth), STEPS))
    return hierarchy, base, residuals


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    with threadpool_limits(1):
        started = time.process_time()
        return work(), time.process_time() - started


def peak() -> str:
    return f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB"


def shrink() -> str:
    from hierarchicalforecast.methods import MinTrace

    hierarchy, base, residuals = make_problem(10, 300)
    summing = hierarchy.summing
    dense, zeros = summing.toarray(), np.zeros(residuals.shape)
    ours, seconds = timed(
        lambda: summing @ mint(summing, base, shrunk(residuals, base[:, 0]), negatives=True)
    )
    theirs, slower = timed(
        lambda: MinTrace("mint_shrink").fit_predict(
            S=dense, y_hat=base, y_insample=residuals, y_hat_insample=zeros
        )
    )
    gap = np.abs(ours - theirs["mean"])
    return (
        f"{len(base):,} nodes: {seconds:.2f} s against {slower:.1f} s, {slower / seconds:.0f} times faster; "
        f"largest difference {gap.max():.1e} units, or {(gap / np.maximum(ours, 1)).max():.1e} relative"
    )


def non_negative() -> str:
    from hierarchicalforecast.methods import MinTraceSparse

    hierarchy, base, _ = make_problem(10, 3049)
    summing = hierarchy.summing
    variance = summing @ np.ones(summing.shape[1])
    ours, seconds = timed(lambda: summing @ mint(summing, base, Covariance(variance)))
    library = MinTraceSparse("wls_struct", nonnegative=True, qp=True)
    theirs, slower = timed(lambda: library.fit_predict(S=summing, y_hat=base)["mean"])
    loss, their_loss = (((one - base) ** 2 / variance[:, None]).sum() for one in (ours, theirs))
    return (
        f"{len(base):,} nodes, {(ours[hierarchy.bottom] == 0).mean():.1%} held at zero: {seconds:.1f} s "
        f"against {slower:.1f} s, {slower / seconds:.0f} times faster; objective {loss / their_loss - 1:+.4%}"
    )


def _alone(stores: int, items: int) -> str:
    hierarchy, base, residuals = make_problem(stores, items)
    summing = hierarchy.summing
    free, seconds = timed(lambda: mint(summing, base, shrunk(residuals, base[:, 0]), negatives=True))
    _, constrained = timed(lambda: mint(summing, base, shrunk(residuals, base[:, 0])))
    return (
        f"{summing.shape[1]:,} series in {len(base):,} nodes: {seconds:.1f} s, and {constrained:.1f} s with "
        f"its {(free < 0).sum():,} negative values resolved; {peak()}"
    )


def m5() -> str:
    return _alone(10, 3049)


def large() -> str:
    return _alone(100, 5000)


def paths() -> str:
    hierarchy, base, residuals = make_problem(10, 3049)
    scores = (
        (residuals / np.sqrt(base.mean(1, keepdims=True))).reshape(len(base), -1, STEPS).astype(np.float32)
    )
    counts, segment = np.ones(len(base), bool), np.zeros(len(base), np.int8)
    predictive = Predictive("bootstrap", base, 1.5 * base, counts, hierarchy.level, segment, scores)
    upper, wanted = hierarchy.summing[hierarchy.aggregates], [0.5, 0.95]
    _, seconds = timed(
        lambda: path_quantiles(
            summed_quantiles(predictive, upper, np.arange(28)[:, None] < [7, 28], wanted, (400, 0, 0))[1],
            wanted,
        )
    )
    return f"{len(base):,} nodes, 400 paths: {seconds:.0f} s; {peak()}"


if __name__ == "__main__":
    cases = {case.__name__: case for case in (shrink, m5, non_negative, large, paths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases))
    for name in parser.parse_args().cases:
        # A process for each, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(f"{name}: {pool.submit(cases[name]).result()}", flush=True)
