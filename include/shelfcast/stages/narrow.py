"""Narrow the run to its perimeter, the stores that it forecasts, and add the clusters as a level."""

import numpy as np
import polars as pl

from shelfcast.artifacts.classes import add_up_classes, classes_output
from shelfcast.artifacts.series import (
    as_ingested,
    classified_in,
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
from shelfcast.engine.partition import Partition, partitions
from shelfcast.engine.run import Output, Run
from shelfcast.engine.steps import per_partition
from shelfcast.forecast.segment.classify import with_aggregates

_NONE_SELLING = "perimeter: no series inside it is still selling. Widen it."


@per_partition("narrow", "ingest", shared=False)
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
    return partition_output(run, "narrow", series.filter(inside), bottom, panel.open_periods())


def add_up(run: Run) -> None:
    run.perform("narrow", lambda: _add_up(run))
    run.perform("narrow/classes", lambda: _classes(run))
    if not run.read("narrow/classes", "live")["nodes"][-1]:
        raise UserError(_NONE_SELLING)


def _add_up(run: Run) -> Output:
    parts = partitions(run, "ingest", shared=False)
    if not (names := [part.name for part in parts if part.summary("narrow")["series"]]):
        raise UserError(_NONE_SELLING)
    whole, stores = write_shared(run, "narrow", names), _stores(run).height
    return Output(
        f"{whole['series']:,} series of {stores:,} stores, in {whole['nodes']:,} nodes",
        summary=whole | {"stores": stores},
    )


def _classes(run: Run) -> Output:
    """Store the narrowed partitions' classes. Each series keeps the class that `classify` gave it."""

    def kept(part: Partition) -> Output:
        whole, rows = as_ingested(part), in_perimeter(part)
        segments = with_aggregates(
            load_segments(whole)[load_hierarchy(whole).bottom][rows], load_hierarchy(part)
        )
        return classes_output(part, whole.read("classify", "classes")[rows], segments)

    for part in partitions(run, shared=False):
        part.perform(classified_in(part), lambda part=part: kept(part))  # type: ignore[misc]
    live, counts = add_up_classes(run, "narrow")
    return Output(files={"live": live}, summary={"counts": counts})


def _stores(run: Run) -> pl.DataFrame:
    """The keys of the stores inside the perimeter."""
    perimeter, keys = run.dataset.perimeter, run.dataset.store_keys
    stores = run.read("cluster", "volumes")
    if perimeter and perimeter.clusters:
        summary = run.summary("cluster")
        if max(perimeter.clusters) >= (count := len(summary["clusters"])):
            found = f"there are {count}, from 0" if count else f"there are none, because {summary['skipped']}"
            raise UserError(f"perimeter.clusters names cluster {max(perimeter.clusters)}, but {found}.")
        stores = stores.filter(series_clusters(run, stores).is_in(perimeter.clusters).fill_null(False))
    if perimeter and perimeter.top_stores:
        stores = stores.sort("_volume", descending=True, maintain_order=True).head(perimeter.top_stores)
    return stores.select(keys)
