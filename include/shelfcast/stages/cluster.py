"""Cluster the stores in both ways, and compare the two."""

import numpy as np
import polars as pl

from shelfcast.hierarchy import group_codes
from shelfcast.segment import cluster as clusters
from shelfcast.stages.inputs import load_hierarchy, load_panel
from shelfcast.stages.run import Output, Run, stage

_SCHEMA = {
    "cluster": pl.Int64,
    "silhouette": pl.Float64,
    "dtw_cluster": pl.Int64,
    "attribute_cluster": pl.Int64,
}


@stage
def cluster(run: Run) -> Output:
    keys, settings, seed = run.dataset.store_keys, run.dataset.clustering, run.dataset.seed
    if not keys:
        return _skipped(keys, "the hierarchy has no location dimension")
    hierarchy = load_hierarchy(run, "ingest")
    series, bottom = hierarchy.nodes[hierarchy.bottom], load_panel(run, "ingest").take(hierarchy.bottom)
    store = group_codes(series, keys)
    profiles = clusters.store_profiles(bottom, store)
    trading = profiles.sum(1) > 0
    attributes = clusters.store_attributes(bottom, store)[trading]
    by_dtw = clusters.cluster_by_dtw(profiles[trading], settings, seed)
    by_attributes = clusters.cluster_by_attributes(profiles[trading], attributes, settings, seed)
    found = by_dtw if settings.method == "dtw" else by_attributes
    if found is None:
        count = int(trading.sum())
        few = f"it takes {clusters.MIN_STORES} stores with recent sales, not {count}"
        return _skipped(keys, few if count < clusters.MIN_STORES else "all stores sell alike")

    stores = series.select(keys).unique().sort(keys).filter(pl.Series(trading))
    table = stores.with_columns(
        cluster=found.labels,
        silhouette=found.silhouettes,
        dtw_cluster=by_dtw.labels if by_dtw else None,
        attribute_cluster=by_attributes.labels if by_attributes else None,
    )
    sizes, silhouette = np.bincount(found.labels).tolist(), float(found.silhouettes.mean())
    return Output(
        f"{stores.height} stores in {len(sizes)} clusters, silhouette {silhouette:.2f}",
        files={
            "clusters": table.cast(_SCHEMA),  # type: ignore[arg-type]
            "centroids": pl.Series("centroid", found.centroids).to_frame().with_row_index("cluster"),
        },
        summary={
            "clusters": sizes,
            "silhouette": silhouette,
            "silhouette_by_k": found.scores,
            "agreement": by_dtw and by_attributes and clusters.agreement(by_dtw.labels, by_attributes.labels),
        },
    )


def _skipped(keys: list[str], reason: str) -> Output:
    return Output(
        f"skipped, because {reason}",
        files={"clusters": pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | _SCHEMA)},
        summary={"clusters": [], "skipped": reason},
    )
