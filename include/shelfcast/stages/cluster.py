"""Cluster the stores, from each partition's sums of their sales."""

from shelfcast.artifacts.folders.data import CLUSTERS, PART_STORES
from shelfcast.artifacts.partitions import ingested_partitions
from shelfcast.artifacts.series import backtest_origins, load_hierarchy, load_sales
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition, whole_run
from shelfcast.engine.run import Files, Output, Run
from shelfcast.forecast.segment.stores import group_stores, store_sums


@per_partition(PART_STORES, ingested_partitions)
def sum_stores(part: Partition) -> Output:
    if not (keys := part.run.dataset.store_keys):
        return Output(summary={"categorical": []})
    panel, first = load_sales(part), backtest_origins(part.run)[0]
    return Output(
        files={PART_STORES.stores: store_sums(panel, load_hierarchy(part), keys, first)},
        summary={"categorical": [one.categorical for one in panel.static.values()]},
    )


@whole_run(CLUSTERS)
def cluster_stores(run: Run) -> Output:
    parts = list(ingested_partitions(run))
    sums = (part.read(PART_STORES.stores) for part in parts)
    found = group_stores(sums, parts[0].summary(PART_STORES)["categorical"], run.dataset)
    files: Files = {
        CLUSTERS.clusters: found.now,
        CLUSTERS.first_clusters: found.first,
        CLUSTERS.volumes: found.volumes,
        CLUSTERS.centroids: found.centroids,
    }
    summary = found.summary
    return Output(
        f"{found.now.height} stores in {len(summary['clusters'])} clusters, "
        f"silhouette {summary['silhouette']:.2f}"
        if summary["clusters"]
        else f"skipped, because {summary['skipped']}",
        {file: table for file, table in files.items() if table is not None},
        summary,
    )
