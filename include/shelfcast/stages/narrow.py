"""Narrow the run to its perimeter, and add the clusters as a level."""

import numpy as np
import polars as pl

from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import Hierarchy, group_codes
from shelfcast.core.panel import Flags, Panel
from shelfcast.data.prepare.aggregate import aggregate_panel
from shelfcast.forecast.segment.classify import DORMANT, with_aggregates
from shelfcast.runtime.loaders import load_hierarchy, load_panel, series_clusters
from shelfcast.runtime.run import Output, Run, stage


@stage
def scope(run: Run) -> Output:
    dataset, whole, panel = run.dataset, load_hierarchy(run, "ingest"), load_panel(run, "ingest")
    series, bottom = run.read("ingest", "series"), panel.take(whole.bottom)
    cluster = series_clusters(run, series)
    inside = _perimeter(run, series, cluster, bottom)
    segments = run.read("classify", "segments")["segment"].to_numpy()[whole.bottom][inside]
    if (segments[:, -1] == DORMANT).all():
        raise UserError("perimeter: no series inside it is still selling. Widen it.")
    if dataset.clustering.as_level:
        series = series.with_columns(cluster=cluster.cast(pl.String).fill_null("none"))
    series, bottom = series.filter(inside), bottom.take(np.flatnonzero(inside))
    hierarchy = Hierarchy.build(series, dataset.forecast_levels)
    upper = aggregate_panel(bottom, hierarchy, np.isfinite(panel.demand).max(0))
    stores = series.select(dataset.store_keys).n_unique()
    return Output(
        f"{series.height:,} series of {stores:,} stores, in {hierarchy.nodes.height:,} nodes",
        files={
            "series": series,
            "panel": pl.concat([upper.to_frame(), bottom.to_frame()], rechunk=False),
            "segments": pl.Series("segment", with_aggregates(segments, hierarchy)).to_frame(),
            "classes": run.read("classify", "classes").filter(inside),
        },
        summary={"series": series.height, "stores": stores},
    )


def _perimeter(run: Run, series: pl.DataFrame, cluster: pl.Series, bottom: Panel) -> Flags:
    perimeter, inside = run.dataset.perimeter, np.ones(series.height, bool)
    if perimeter and perimeter.clusters:
        summary = run.summary("cluster")
        if max(perimeter.clusters) >= (count := len(summary["clusters"])):
            found = f"there are {count}, from 0" if count else f"there are none, because {summary['skipped']}"
            raise UserError(f"perimeter.clusters names cluster {max(perimeter.clusters)}, but {found}.")
        inside = cluster.is_in(perimeter.clusters).fill_null(False).to_numpy()
    if perimeter and perimeter.top_stores:
        store = group_codes(series, run.dataset.store_keys)
        volume = np.bincount(store, bottom.sales[:, -bottom.spans.year :].sum(1) * inside)
        inside = inside & np.isin(store, np.argsort(-volume, kind="stable")[: perimeter.top_stores])
    return inside
