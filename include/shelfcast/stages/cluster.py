"""Cluster the stores in both ways, and compare the two."""

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import group_codes
from shelfcast.forecast.segment import cluster as clusters
from shelfcast.runtime.loaders import backtest_origins, load_hierarchy, load_panel
from shelfcast.runtime.run import Output, Run, stage

_SCHEMA = {
    "cluster": pl.Int64,
    "silhouette": pl.Float64,
    "dtw_cluster": pl.Int64,
    "attribute_cluster": pl.Int64,
}


@stage
def cluster(run: Run) -> Output:
    keys, settings = run.dataset.store_keys, run.dataset.clustering
    if not keys:
        unknown = "no dimension is known to hold the stores"
        return _skipped(keys, unknown if run.dataset.keys else "the sales are a single series")
    length = load_panel(run, "ingest").length
    stores, by_dtw = _cluster(run, length, "dtw")
    by_attributes = _cluster(run, length, "attributes")[1]
    found = by_dtw if settings.method == "dtw" else by_attributes
    if found is None:
        count = stores.height
        few = f"it takes {clusters.MIN_STORES} stores with recent sales, not {count}"
        return _skipped(keys, few if count < clusters.MIN_STORES else "all stores sell alike")

    # Clusters are made from sales, so the backtest gets those of its first origin.
    first, earlier = _cluster(run, backtest_origins(run)[0], settings.method)
    first = first.with_columns(cluster=pl.lit(earlier and pl.Series(earlier.labels), pl.Int64))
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
            "first_clusters": first,
            "centroids": pl.Series("centroid", found.centroids).to_frame().with_row_index("cluster"),
        },
        summary={
            "clusters": sizes,
            "silhouette": silhouette,
            "silhouette_by_k": found.scores,
            "agreement": by_dtw and by_attributes and clusters.agreement(by_dtw.labels, by_attributes.labels),
        },
    )


def _cluster(run: Run, origin: int, method: str) -> tuple[pl.DataFrame, clusters.Clusters | None]:
    """The stores that traded in the year before `origin`, and their clusters."""
    dataset, hierarchy = run.dataset, load_hierarchy(run, "ingest")
    series = hierarchy.nodes[hierarchy.bottom].select(dataset.store_keys)
    bottom = load_panel(run, "ingest").take(hierarchy.bottom).until(origin)
    store = group_codes(series, series.columns)
    profiles = clusters.store_profiles(bottom, store)
    trading = profiles.sum(1) > 0
    stores = series.unique().sort(series.columns).filter(pl.Series(trading))
    if method == "dtw":
        return stores, clusters.cluster_by_dtw(profiles[trading], dataset.clustering, dataset.seed)
    attributes = clusters.store_attributes(bottom, store)[trading]
    return stores, clusters.cluster_by_attributes(
        profiles[trading], attributes, dataset.clustering, dataset.seed
    )


def _skipped(keys: list[str], reason: str) -> Output:
    return Output(
        f"skipped, because {reason}",
        files={"clusters": pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | _SCHEMA)},
        summary={"clusters": [], "skipped": reason},
    )
