"""Forecast the series that have no sales yet, and end those that are delisted."""

import numpy as np
import polars as pl

from shelfcast.core.panel import Flags, Floats
from shelfcast.data.prepare.planner.decision_inputs import without_dates
from shelfcast.decide.assortment import read_assortment
from shelfcast.decide.launches import category_profile, from_launches, from_predecessors
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.runtime.loaders import (
    in_scope,
    load_hierarchy,
    load_means,
    load_panel,
    load_segments,
    load_series,
    series_clusters,
)
from shelfcast.runtime.run import Output, Run, stage


@stage
def assortment(run: Run) -> Output:
    dataset, entries = run.dataset, run.read("ingest", "assortment")
    if entries.is_empty():
        return _output(pl.DataFrame(), np.ones((0, dataset.horizon), bool))
    # Read against all series, so that a row outside the perimeter is not taken for a launch.
    whole, panel = without_dates(run.read("ingest", "series"), dataset), load_panel(run, "ingest")
    bottom, new_for = (
        load_hierarchy(run, "ingest").bottom,
        dataset.classification.new_for or panel.spans.new_for,
    )
    live = run.read("classify", "segments")["segment"].to_numpy()[bottom, -1] != DORMANT
    found = read_assortment(entries, whole, live, panel.sales[bottom].max(1) > 0, dataset, new_for)
    new = found.new.with_columns(_cluster=series_clusters(run, found.new))
    if dataset.perimeter:
        new = new.join(load_series(run), dataset.store_keys, "semi", maintain_order="left")
    if dataset.clustering.as_level:
        new = new.with_columns(cluster=pl.col("_cluster").cast(pl.String).fill_null("none"))
    return _output(_forecast(run, new) if new.height else new.clear(), found.on_sale[in_scope(run)])


def _forecast(run: Run, new: pl.DataFrame) -> pl.DataFrame:
    dataset, bottom = run.dataset, load_hierarchy(run).bottom
    series = without_dates(load_series(run), dataset)
    history, means = load_panel(run).take(bottom), load_means(run, "reconcile")[-1][bottom]
    price = (
        run.read("ingest", "prices")["usual"][in_scope(run)]
        if dataset.drivers.price
        else pl.lit(None, pl.Float64)
    )
    series = series.with_columns(_price=price, _cluster=series_clusters(run, series))
    alike = from_launches(history, load_segments(run)[bottom] != DORMANT, series, new, dataset)
    steps, start = np.arange(dataset.horizon), new["start"].to_numpy()[:, None]
    mean: Floats = np.take_along_axis(alike.mean, np.maximum(steps - start, 0), 1)
    mean = mean * category_profile(means, series, new, dataset)
    inherited = from_predecessors(history, means, series, new, dataset)
    mean = np.where(np.isnan(inherited), mean, inherited) * new["_on_sale"].to_numpy()
    return new.select(
        *list(dataset.forecast_levels.values())[-1],
        "_cluster",
        _start="start",
        _basis=pl.Series(np.where(np.isnan(inherited[:, 0]), "launches", "predecessor")),
        _mean=pl.Series(mean),
        _variance=pl.Series(mean + alike.spread * mean**2),
    )


def _output(launches: pl.DataFrame, on_sale: Flags) -> Output:
    ended = np.flatnonzero(~on_sale.all(1))
    ends = pl.DataFrame({"series": ended, "on_sale": on_sale[ended]})
    return Output(
        f"{launches.height:,} new series, {ends.height:,} ended",
        files={"launches": launches, "ends": ends},
        summary={"new": launches.height, "ended": ends.height},
    )
