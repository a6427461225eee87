"""Cluster the stores by dynamic time warping (DTW) of their sales and by their attributes.

The `clustering.method` setting chooses which result is used. The other is kept for comparison.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy, group_codes, grouping_matrix
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.segment import cluster as clusters

_SCHEMA = {
    "cluster": pl.Int64,
    "silhouette": pl.Float64,
    "dtw_cluster": pl.Int64,
    "attribute_cluster": pl.Int64,
}


@dataclass(frozen=True)
class StoreClusters:
    now: pl.DataFrame  # a row for each clustered store
    summary: dict[str, Any]
    first: pl.DataFrame | None = None  # as of the first backtest origin
    volumes: pl.DataFrame | None = None  # each store's units in the last year
    centroids: pl.DataFrame | None = None


@dataclass(frozen=True)
class _Stores:
    keys: pl.DataFrame  # sorted
    profiles: dict[str, Floats]  # as of `_now` and of the `_first` origin
    attributes: Floats
    volume: Floats


def store_sums(panel: Panel, hierarchy: Hierarchy, keys: list[str], first: int) -> pl.DataFrame:
    """For each store: its sales, now and at the `first` origin, and the range of each static feature."""
    series, bottom = hierarchy.nodes[hierarchy.bottom].select(keys), panel.take(hierarchy.bottom)
    store = group_codes(series, keys)
    columns = {
        "_now": clusters.store_profiles(bottom, store),
        "_first": clusters.store_profiles(bottom.until(first), store),
        "_volume": grouping_matrix(store) @ bottom.sales[:, -bottom.spans.year :].sum(1),
    }
    for number, feature in enumerate(bottom.static.values()):
        columns[f"_range_{number}"] = _ranges(np.column_stack(2 * [feature.values]), store)
    return series.unique().sort(keys).hstack(pl.DataFrame(columns))


def group_stores(
    sums: Iterable[pl.DataFrame], categorical: Sequence[bool], dataset: Dataset
) -> StoreClusters:
    """From each partition's `store_sums`. `categorical` says which static features are labels."""
    keys, method = dataset.store_keys, dataset.clustering.method
    if not keys:
        unknown = "no dimension is known to hold the stores"
        return _skipped(keys, unknown if dataset.keys else "the sales are a single series")
    every = _stores(pl.concat(sums), categorical, keys)
    volumes = every.keys.with_columns(_volume=every.volume)
    stores, by_dtw = _cluster(dataset, every, "_now", "dtw")
    by_attributes = _cluster(dataset, every, "_now", "attributes")[1]
    if (found := by_dtw if method == "dtw" else by_attributes) is None:
        few = f"it takes {clusters.MIN_STORES} stores with recent sales, not {stores.height}"
        return _skipped(
            keys, few if stores.height < clusters.MIN_STORES else "all stores sell alike", volumes
        )

    # Clusters are made from sales, so the backtest gets those of its first origin.
    first, earlier = _cluster(dataset, every, "_first", method)
    table = stores.with_columns(
        cluster=found.labels,
        silhouette=found.silhouettes,
        dtw_cluster=by_dtw.labels if by_dtw else None,
        attribute_cluster=by_attributes.labels if by_attributes else None,
    )
    summary = {
        "clusters": np.bincount(found.labels).tolist(),
        "silhouette": float(found.silhouettes.mean()),
        "silhouette_by_k": found.scores,
        "agreement": by_dtw and by_attributes and clusters.agreement(by_dtw.labels, by_attributes.labels),
    }
    return StoreClusters(
        table.cast(_SCHEMA),  # type: ignore[arg-type]
        summary,
        first.with_columns(cluster=pl.lit(earlier and pl.Series(earlier.labels), pl.Int64)),
        volumes,
        pl.Series("centroid", found.centroids).to_frame().with_row_index("cluster"),
    )


def clusters_of(rows: pl.DataFrame, stores: pl.DataFrame, keys: list[str]) -> pl.Series:
    """The cluster of each row's store, or null where the store has none."""
    if not keys:
        return pl.repeat(None, rows.height, dtype=pl.Int64, eager=True)
    return rows.select(keys).join(stores, keys, "left", maintain_order="left")["cluster"]


def cluster_feature(
    hierarchy: Hierarchy, now: pl.DataFrame, first: pl.DataFrame, keys: list[str], count: int | None = None
) -> Feature:
    """Each node's cluster plus one, or 0 for none. `count` is their number, if the hierarchy may lack some.

    In a hierarchy without series, a node has a cluster only if it lies in one store.
    """

    def codes(stores: pl.DataFrame) -> Floats:
        rows = hierarchy.nodes[hierarchy.bottom] if hierarchy.summing.shape[1] else hierarchy.nodes
        found = (clusters_of(rows, stores, keys).fill_null(-1).to_numpy() + 1).astype(np.float32)
        return (
            hierarchy.inherit(Feature(found, categorical=True)).values
            if hierarchy.summing.shape[1]
            else found
        )

    values = codes(now)
    count = int(values.max()) if count is None else count
    # Jobs exist only for today's clusters, so any further cluster of the first origin joins the last one.
    return Feature(values, True, np.minimum(codes(first), count), count)


def cluster_nodes(panel: Panel, hierarchy: Hierarchy, first: int, dataset: Dataset) -> Feature:
    """All of the above, for a panel that holds every series."""
    keys, categorical = dataset.store_keys, [one.categorical for one in panel.static.values()]
    found = group_stores([store_sums(panel, hierarchy, keys, first)] if keys else [], categorical, dataset)
    return cluster_feature(hierarchy, found.now, found.now if found.first is None else found.first, keys)


def _ranges(bounds: Floats, store: Indices) -> Floats:
    """The lowest and the highest of each store's `bounds`.

    A missing value counts as infinite, so that the two are equal only if all of the store's series agree.
    """
    members, bounds = grouping_matrix(store), np.nan_to_num(bounds, nan=np.inf, posinf=np.inf)
    lowest, highest = bounds[members.indices].T
    starts = members.indptr[:-1]
    return np.column_stack([np.minimum.reduceat(lowest, starts), np.maximum.reduceat(highest, starts)])


def _stores(rows: pl.DataFrame, categorical: Sequence[bool], keys: list[str]) -> _Stores:
    summing, static = grouping_matrix(store := group_codes(rows, keys)), []
    for number, is_label in enumerate(categorical):
        lowest, highest = _ranges(rows[f"_range_{number}"].to_numpy(), store).T
        if (lowest == highest).all():  # then it describes the store, and not its items
            static.append(Feature(np.where(np.isinf(lowest), np.float32("nan"), lowest), is_label))
    return _Stores(
        rows.select(keys).unique().sort(keys),
        {name: summing @ rows[name].to_numpy() for name in ("_now", "_first")},
        clusters.store_attributes(static, summing.shape[0]),
        summing @ rows["_volume"].to_numpy(),
    )


def _cluster(
    dataset: Dataset, every: _Stores, origin: str, method: str
) -> tuple[pl.DataFrame, clusters.Clusters | None]:
    """The stores that traded in the year before `origin`, and their clusters."""
    profiles, settings = every.profiles[origin], (dataset.clustering, dataset.seed)
    trading = profiles.sum(1) > 0
    stores = every.keys.filter(pl.Series(trading))
    if method == "dtw":
        return stores, clusters.cluster_by_dtw(profiles[trading], *settings)
    return stores, clusters.cluster_by_attributes(profiles[trading], every.attributes[trading], *settings)


def _skipped(keys: list[str], reason: str, volumes: pl.DataFrame | None = None) -> StoreClusters:
    none = pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | _SCHEMA)
    return StoreClusters(none, {"clusters": [], "skipped": reason}, volumes=volumes)
