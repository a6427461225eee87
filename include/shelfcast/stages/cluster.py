"""Cluster the stores by the shape of their sales."""

import numpy as np
import polars as pl

from shelfcast.hierarchy import group_codes
from shelfcast.panel import Feature
from shelfcast.segment.cluster import MIN_STORES, cluster_stores, store_profiles
from shelfcast.stages.inputs import load_hierarchy, load_panel
from shelfcast.stages.run import Output, Run, stage


@stage
def cluster(run: Run) -> Output:
    keys = run.dataset.store_keys
    if not keys:
        return _skipped(keys, "the hierarchy has no location dimension")
    hierarchy = load_hierarchy(run)
    series = hierarchy.nodes[hierarchy.bottom]
    store = group_codes(series, keys)
    profiles = store_profiles(load_panel(run).take(hierarchy.bottom), store)
    trading = profiles.sum(1) > 0
    found = cluster_stores(profiles[trading], run.dataset.clustering.max_clusters, run.dataset.seed)
    if found is None:
        count = int(trading.sum())
        few = f"it takes {MIN_STORES} stores with recent sales, not {count}"
        return _skipped(keys, few if count < MIN_STORES else "all stores sell alike")

    stores = series.select(keys).unique().sort(keys).filter(pl.Series(trading))
    codes = np.zeros(len(profiles), np.float32)
    codes[trading] = found.labels + 1
    feature = hierarchy.inherit(Feature(codes[store], categorical=True))
    sizes, silhouette = np.bincount(found.labels).tolist(), float(found.silhouettes.mean())
    return Output(
        f"{stores.height} stores in {len(sizes)} clusters, silhouette {silhouette:.2f}",
        files={
            "clusters": stores.with_columns(cluster=found.labels, silhouette=found.silhouettes),
            "centroids": pl.Series("centroid", found.centroids).to_frame().with_row_index("cluster"),
            "feature": pl.DataFrame({"cluster": feature.values}),
        },
        summary={"clusters": sizes, "silhouette": silhouette, "silhouette_by_k": found.scores},
    )


def _skipped(keys: list[str], reason: str) -> Output:
    schema = dict.fromkeys(keys, pl.String) | {"cluster": pl.Int64, "silhouette": pl.Float64}
    return Output(
        f"skipped, because {reason}",
        files={"clusters": pl.DataFrame(schema=schema)},
        summary={"clusters": [], "skipped": reason},
    )
