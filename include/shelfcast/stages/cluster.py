"""Cluster the stores by dynamic time warping (DTW) of their sales and by their attributes.

The `clustering.method` setting chooses which result the run uses. The other is stored for comparison.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.artifacts.series import backtest_origins, load_hierarchy, load_sales
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.hierarchy import group_codes, grouping_matrix
from shelfcast.core.panel import Feature
from shelfcast.engine.partition import Partition, partitions
from shelfcast.engine.run import Output, Run
from shelfcast.engine.steps import per_partition, recorded
from shelfcast.forecast.segment import cluster as clusters

_SCHEMA = {
    "cluster": pl.Int64,
    "silhouette": pl.Float64,
    "dtw_cluster": pl.Int64,
    "attribute_cluster": pl.Int64,
}


@dataclass(frozen=True)
class _Stores:
    keys: pl.DataFrame  # sorted
    profiles: dict[str, Floats]  # as of `_now` and of the `_first` origin
    attributes: Floats
    volume: Floats  # units in the last year


@per_partition("cluster", "ingest", shared=False)
def sum_stores(part: Partition) -> Output:
    """For each store: its sales in this partition, and the range of each static feature among its series."""
    if not (keys := part.run.dataset.store_keys):
        return Output()
    hierarchy = load_hierarchy(part)
    series, bottom = hierarchy.nodes[hierarchy.bottom].select(keys), load_sales(part).take(hierarchy.bottom)
    store, first = group_codes(series, keys), backtest_origins(part.run)[0]
    summing, columns = grouping_matrix(store), {}
    columns["_now"], columns["_first"] = (
        clusters.store_profiles(one, store) for one in (bottom, bottom.until(first))
    )
    columns["_volume"] = summing @ bottom.sales[:, -bottom.spans.year :].sum(1)
    for number, feature in enumerate(bottom.static.values()):
        columns[f"_range_{number}"] = _ranges(np.column_stack(2 * [feature.values]), store)
    return Output(
        files={"stores": series.unique().sort(keys).hstack(pl.DataFrame(columns))},
        summary={"categorical": [one.categorical for one in bottom.static.values()]},
    )


@recorded("cluster")
def cluster_stores(run: Run) -> Output:
    keys, settings = run.dataset.store_keys, run.dataset.clustering
    if not keys:
        unknown = "no dimension is known to hold the stores"
        return _skipped(keys, unknown if run.dataset.keys else "the sales are a single series")
    every = _load_stores(run)
    volumes = {"volumes": every.keys.with_columns(_volume=every.volume)}
    stores, by_dtw = _cluster(run, every, "_now", "dtw")
    by_attributes = _cluster(run, every, "_now", "attributes")[1]
    found = by_dtw if settings.method == "dtw" else by_attributes
    if found is None:
        count = stores.height
        few = f"it takes {clusters.MIN_STORES} stores with recent sales, not {count}"
        return _skipped(keys, few if count < clusters.MIN_STORES else "all stores sell alike", volumes)

    # Clusters are made from sales, so the backtest gets those of its first origin.
    first, earlier = _cluster(run, every, "_first", settings.method)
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
        files=volumes
        | {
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


def _ranges(bounds: Floats, store: Indices) -> Floats:
    """The lowest and the highest of each store's `bounds`.

    A missing value counts as infinite, so that the two are equal only if all of the store's series agree.
    """
    members, bounds = grouping_matrix(store), np.nan_to_num(bounds, nan=np.inf, posinf=np.inf)
    lowest, highest = bounds[members.indices].T
    starts = members.indptr[:-1]
    return np.column_stack([np.minimum.reduceat(lowest, starts), np.maximum.reduceat(highest, starts)])


def _load_stores(run: Run) -> _Stores:
    keys, parts = run.dataset.store_keys, list(partitions(run, "ingest", shared=False))
    rows, static = pl.concat(part.read("cluster", "stores") for part in parts), []
    summing = grouping_matrix(store := group_codes(rows, keys))
    for number, categorical in enumerate(parts[0].summary("cluster")["categorical"]):
        lowest, highest = _ranges(rows[f"_range_{number}"].to_numpy(), store).T
        if (lowest == highest).all():  # then it describes the store, and not its items
            static.append(Feature(np.where(np.isinf(lowest), np.float32("nan"), lowest), categorical))
    return _Stores(
        rows.select(keys).unique().sort(keys),
        {name: summing @ rows[name].to_numpy() for name in ("_now", "_first")},
        clusters.store_attributes(static, summing.shape[0]),
        summing @ rows["_volume"].to_numpy(),
    )


def _cluster(
    run: Run, every: _Stores, origin: str, method: str
) -> tuple[pl.DataFrame, clusters.Clusters | None]:
    """The stores that traded in the year before `origin`, and their clusters."""
    dataset, profiles = run.dataset, every.profiles[origin]
    trading = profiles.sum(1) > 0
    stores, attributes = every.keys.filter(pl.Series(trading)), every.attributes[trading]
    if method == "dtw":
        return stores, clusters.cluster_by_dtw(profiles[trading], dataset.clustering, dataset.seed)
    return stores, clusters.cluster_by_attributes(
        profiles[trading], attributes, dataset.clustering, dataset.seed
    )


def _skipped(keys: list[str], reason: str, files: dict[str, pl.DataFrame] | None = None) -> Output:
    return Output(
        f"skipped, because {reason}",
        files={"clusters": pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | _SCHEMA), **(files or {})},
        summary={"clusters": [], "skipped": reason},
    )
