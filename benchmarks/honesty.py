"""The accuracy and the ranges that runs report, beside what their forecasts then did.

    python benchmarks/honesty.py DATASET.yaml [--cutoffs DATE ...] [--preset fast] [--refit]

Each cutoff is a whole run, scored against the dataset's later sales as the run scores its own windows.
`--refit` fits every model anew in every window, to show what sharing a fit does to the reported figures.
"""

import argparse
import logging
import tempfile

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import reconciled_outlook
from shelfcast.artifacts.folders.forecast import EVALUATION
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy
from shelfcast.core.arrays import observed_mean, ratio
from shelfcast.core.config import load_dataset
from shelfcast.engine.run import Run
from shelfcast.forecast.evaluate.scores import Prediction, summarise, tally, whole_levels
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.models import rolling
from shelfcast.forecast.uncertainty.predictive import Predictive
from shelfcast.workflows.backtest import backtest_cutoffs
from shelfcast.workflows.backtest.variants import realised_windows
from shelfcast.workflows.command import run_pipeline
from shelfcast.workflows.in_process import ingest

GRID = (np.arange(200) + 0.5) / 200
NODES = 2000  # of each level, for the PIT


def compare(run: Run, later: Run) -> dict[str, float]:
    part = only_partition(run)
    hierarchy, predictive = load_hierarchy(part), reconciled_outlook(part).predictive
    window = realised_windows(later, run)[part.name]
    tables = {
        "reported": run.read(EVALUATION.metrics),
        "realised": summarise([tally(hierarchy, window, Prediction(predictive.mean))]),
    }
    figures = {}
    for name, table in tables.items():
        scores = whole_levels(table).filter(metric="wrmsse")
        figures[name] = scores.filter(pl.col("level").is_null())["value"].item()
        figures[f"{name}_bottom"] = scores.filter(level=hierarchy.level_names[-1])["value"].item()
    levels = [randomised_coverage(predictive, window, level) for level in range(len(hierarchy.level_names))]
    return figures | {"held_95": np.nanmean([one[1] for one in levels]), "held_80_bottom": levels[-1][0]}


def randomised_coverage(predictive: Predictive, window: Window, level: int) -> list[float]:
    """Of the 80% and the 95% range, by the randomised PIT, and weighted like WRMSSE.

    A range from 0 to 2 units holds every zero, however likely zeros are. So a sale counts by the share of
    its own stretch of probability that lies within the range.
    """
    rows = np.flatnonzero((predictive.level == level) & (window.weight > 0))
    rows = rows[:: len(rows) // NODES + 1]
    quantiles, actual = predictive.take(rows).quantiles(GRID), window.actual[rows, :, None]
    share = np.broadcast_to(window.observed_share(predictive.mean), window.actual.shape)[rows, :, None]
    low, high = (quantiles * share < actual).mean(2) - 1e-6, (quantiles * share <= actual).mean(2) + 1e-6
    found = []
    for tail in (0.1, 0.025):
        inside = (high.clip(tail, 1 - tail) - low.clip(tail, 1 - tail)) / (high - low)
        by_node = observed_mean(np.where(np.isnan(actual[..., 0]), np.nan, inside))
        weight = window.weight[rows] * np.isfinite(by_node)
        found.append(float(ratio(np.nansum(by_node * weight), weight.sum())))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("dataset")
    parser.add_argument("--cutoffs", nargs="+", help="default: those of `shelfcast backtest`")
    parser.add_argument("--preset", default="fast")
    parser.add_argument("--refit", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.refit:
        rolling.STALENESS = 0
    with tempfile.TemporaryDirectory() as store:
        dataset = load_dataset(
            arguments.dataset,
            {"store": store, "preset": arguments.preset, "gate.override": True, "compute.memory_gb": 1000},
        )
        later = ingest(dataset)
        cutoffs = arguments.cutoffs or backtest_cutoffs(later)
        means = pl.DataFrame([compare(run_pipeline(dataset, cutoff), later) for cutoff in cutoffs]).mean()
    means = means.with_columns(
        ratio=pl.col("reported") / pl.col("realised"),
        ratio_bottom=pl.col("reported_bottom") / pl.col("realised_bottom"),
    )
    print(dataset.name, *(f"{name}={value:.3f}" for name, value in means.row(0, named=True).items()))


if __name__ == "__main__":
    main()
