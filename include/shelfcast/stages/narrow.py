"""Narrow the run to its perimeter, the stores that it forecasts, and add the clusters as a level."""

import numpy as np
import polars as pl

from shelfcast.artifacts.classes import add_up_classes, classes_output
from shelfcast.artifacts.folders.data import (
    CLASSIFIED,
    CLUSTERS,
    NARROWED,
    NARROWED_CLASSES,
    NARROWING,
    PART_NARROWED,
)
from shelfcast.artifacts.from_page import load_corrections
from shelfcast.artifacts.partitions import ingested_partitions, series_partitions
from shelfcast.artifacts.series import (
    as_ingested,
    in_perimeter,
    load_hierarchy,
    load_panel,
    load_segments,
    load_series,
    series_clusters,
)
from shelfcast.artifacts.shared import partition_output, write_shared
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import positions
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.segment.classify import with_aggregates

_NONE_SELLING = "perimeter: no series inside it is still selling. Widen it."


@per_partition(PART_NARROWED, ingested_partitions)
def narrow_series(part: Partition) -> Output:
    run, series, panel = part.run, load_series(part), load_panel(part)
    inside = np.ones(series.height, bool)
    if run.dataset.perimeter:
        inside = positions(series, _stores(run), run.dataset.store_keys) >= 0
    if not inside.any():
        return Output(summary={"series": 0})
    if run.dataset.clustering.as_level:
        series = series.with_columns(cluster=series_clusters(run, series).cast(pl.String).fill_null("none"))
    bottom = panel.take(load_hierarchy(part).bottom.start + np.flatnonzero(inside))
    return partition_output(
        run, NARROWING, series.filter(inside), bottom, panel.open_periods(), load_corrections(run)
    )


def add_up(run: Run) -> None:
    run.perform(NARROWED, lambda: _add_up(run))
    run.perform(NARROWED_CLASSES, lambda: _classes(run))
    if not run.read(NARROWED_CLASSES.live)["nodes"][-1]:
        raise UserError(_NONE_SELLING)


def _add_up(run: Run) -> Output:
    parts = ingested_partitions(run)
    if not (names := [part.name for part in parts if part.summary(PART_NARROWED)["series"]]):
        raise UserError(_NONE_SELLING)
    whole, stores = write_shared(run, NARROWING, names), _stores(run).height
    return Output(
        f"{whole['series']:,} series of {stores:,} stores, in {whole['nodes']:,} nodes",
        summary={**whole, "stores": stores},
    )


def _classes(run: Run) -> Output:
    """Store the narrowed partitions' classes. Each series keeps the class that `classify` gave it."""

    def kept(part: Partition) -> Output:
        whole, rows = as_ingested(part), in_perimeter(part)
        segments = with_aggregates(
            load_segments(whole)[load_hierarchy(whole).bottom][rows], load_hierarchy(part)
        )
        return classes_output(part, whole.read(CLASSIFIED.classes)[rows], segments)

    for part in series_partitions(run):
        part.perform(NARROWED_CLASSES, lambda part=part: kept(part))  # type: ignore[misc]
    live, counts = add_up_classes(run, NARROWING)
    return Output(files={NARROWED_CLASSES.live: live}, summary={"counts": counts})


def _stores(run: Run) -> pl.DataFrame:
    """The keys of the stores inside the perimeter."""
    perimeter, keys = run.dataset.perimeter, run.dataset.store_keys
    stores = run.read(CLUSTERS.volumes)
    if perimeter and perimeter.clusters:
        summary = run.summary(CLUSTERS)
        if max(perimeter.clusters) >= (count := len(summary["clusters"])):
            found = f"there are {count}, from 0" if count else f"there are none, because {summary['skipped']}"
            raise UserError(f"perimeter.clusters names cluster {max(perimeter.clusters)}, but {found}.")
        stores = stores.filter(series_clusters(run, stores).is_in(perimeter.clusters).fill_null(False))
    if perimeter and perimeter.top_stores:
        stores = stores.sort("_volume", descending=True, maintain_order=True).head(perimeter.top_stores)
    return stores.select(keys)
