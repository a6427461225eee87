"""Launch forecasts, on real sales.

    python benchmarks/launches.py DATASET.yaml ...

It hides the series that began just after each of several cutoffs, and forecasts their first horizon.
"""

import argparse
import logging
import tempfile

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import PART_NODES
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy, load_panel, load_segments, load_series, series_clusters
from shelfcast.core.arrays import observed_mean, ratio
from shelfcast.core.config import Dataset, load_dataset
from shelfcast.core.hierarchy import group_codes
from shelfcast.decide.launches import from_launches
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.uncertainty.quantiles import skewed_quantiles
from shelfcast.workflows.in_process import ingest, perform
from shelfcast.workflows.order import CLASSIFY_STAGE, CLUSTER_STAGE

CUTOFFS = 60


def launches(dataset: Dataset) -> None:
    run = ingest(dataset)
    perform(run, [CLASSIFY_STAGE, CLUSTER_STAGE])
    part = only_partition(run)
    bottom, series, horizon = load_hierarchy(part).bottom, load_series(part), dataset.horizon
    panel, live = load_panel(part).take(bottom), load_segments(part)[bottom] != DORMANT
    price = part.read(PART_NODES.prices)["usual"] if dataset.drivers.price else pl.lit(None, pl.Float64)
    series = series.with_columns(_price=price, _cluster=series_clusters(run, series))
    category = group_codes(series, [key for key in dataset.keys if key not in dataset.store_keys][:-1])
    origins = range(max(panel.length // 5, 2 * panel.spans.recent), panel.length - 2 * horizon, horizon)
    found = []
    for origin in origins[-CUTOFFS:]:
        old = np.flatnonzero(panel.start < origin)
        if not len(new := np.flatnonzero((panel.start >= origin) & (panel.start < origin + horizon))):
            continue
        history = panel.take(old).until(origin)
        ours = from_launches(history, live[old, :origin], series[old], series[new], dataset)
        recent = observed_mean(history.demand[:, -panel.spans.recent :], 0)
        sums, counts = (
            np.bincount(category[old], one * live[old, origin - 1], category.max() + 1) for one in (recent, 1)
        )
        usual = ratio(sums, counts, recent.mean())[category[new], None].repeat(horizon, 1)
        actual = panel.demand[new[:, None], panel.start[new, None] + np.arange(horizon)]
        variance = ours.mean + ours.spread * ours.mean**2
        band = skewed_quantiles(ours.mean, variance, np.ones(len(new), bool), np.array([0.05, 0.95]))
        found.append(np.stack([actual, ours.mean, usual, band[..., 0], band[..., 1]]))
    actual, ours, usual, low, high = np.hstack(found)
    print(f"{dataset.name}: {len(actual):,} launches after {len(found)} cutoffs")
    for name, mean in (("from launches", ours), ("category's mean", usual)):
        miss = mean - actual
        print(
            f"  {name:16} RMSE {np.sqrt(np.nanmean(miss**2)):.3f}  error of a launch's total "
            f"{np.abs(np.nansum(miss, 1)).sum() / np.nansum(actual):.1%}  "
            f"bias {np.nansum(miss) / np.nansum(actual):+.1%}"
        )
    inside = (low <= actual) & (actual <= high)
    print(f"  inside the 90% interval: {inside[np.isfinite(actual)].mean():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("datasets", nargs="+")
    options = parser.parse_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    for path in options.datasets:
        with tempfile.TemporaryDirectory() as store:
            launches(load_dataset(path, {"store": store, "preset": "fast", "compute.memory_gb": 1000}))
