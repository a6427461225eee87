"""Classification, DTW clustering against tslearn, and the command's start. It needs the extra `benchmarks`.

python benchmarks/segments.py [--folder DIR]    (as for `scale.py ceccon`)
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from generate import SHAPES, write_dataset
from measure import measure
from sklearn.metrics import silhouette_score
from tslearn.clustering import TimeSeriesKMeans
from tslearn.metrics import cdist_dtw

from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy, load_panel
from shelfcast.core.config import load_dataset
from shelfcast.core.hierarchy import group_codes
from shelfcast.forecast.segment.classify import classify
from shelfcast.forecast.segment.cluster import cluster_by_dtw, store_profiles
from shelfcast.workflows.in_process import ingest

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def by_tslearn(profiles: np.ndarray) -> dict[int, float]:
    """With one matrix of distances for all silhouettes, as ours has."""
    distances = cdist_dtw(profiles, n_jobs=-1)
    fits = {
        k: TimeSeriesKMeans(k, metric="dtw", random_state=0, n_jobs=-1).fit_predict(profiles)
        for k in range(2, 11)
    }
    return {k: silhouette_score(distances, labels, metric="precomputed") for k, labels in fits.items()}


def benchmark(folder: Path, store: str) -> None:
    starts = [measure(sys.executable, "-m", "shelfcast", "--help").seconds for _ in range(5)]
    print(f"--help: {np.median(starts):.2f} s")
    if not (folder / "dataset.yaml").exists():
        write_dataset(folder, SHAPES["ceccon"])
    dataset = load_dataset(folder / "dataset.yaml", {"store": store, "compute.memory_gb": 1000})
    part = only_partition(ingest(dataset))
    panel, hierarchy = load_panel(part), load_hierarchy(part)
    classes, seconds = timed(lambda: classify(panel, hierarchy, dataset.classification))
    print(
        f"classifying {classes.table.height:,} series as of each of {panel.length} periods: {seconds:.2f} s"
    )

    stores = group_codes(hierarchy.nodes[hierarchy.bottom], dataset.store_keys)
    profiles = store_profiles(panel.take(hierarchy.bottom), stores)
    by_tslearn(profiles[:12])  # compiles it
    ours, seconds = timed(lambda: cluster_by_dtw(profiles, dataset.clustering, 0))
    theirs, their_seconds = timed(lambda: by_tslearn(profiles))
    for name, scores, took in (("Shelfcast", ours.scores, seconds), ("tslearn", theirs, their_seconds)):
        values = list(scores.values())
        print(
            f"{name}, {len(profiles)} stores: {took:.1f} s; "
            f"silhouette {max(values):.4f} at best, {np.mean(values):.4f} over k"
        )

    rng = np.random.default_rng(0)
    many = rng.poisson(profiles[rng.integers(len(profiles), size=3000)] * rng.lognormal(0, 0.1, (3000, 1)))
    found, seconds = timed(lambda: cluster_by_dtw(many.astype(float), dataset.clustering, 0))
    print(f"Shelfcast, 3,000 stores: {seconds:.1f} s; silhouette {found.silhouettes.mean():.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(parser.parse_args().folder or Path(scratch, "sales"), f"{scratch}/store")
