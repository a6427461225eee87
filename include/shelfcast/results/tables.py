"""The rows of a forecast's tables, from what the stages stored."""

from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, model_outlook, node_rows, unlisted_means
from shelfcast.artifacts.folders.data import CLUSTERS
from shelfcast.artifacts.folders.decisions import OVERRIDES, PART_ASSORTMENT
from shelfcast.artifacts.folders.forecast import EVALUATION, PART_BLEND
from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.artifacts.partitions import classes_in, ingested_partitions
from shelfcast.artifacts.series import (
    date_type,
    load_hierarchy,
    load_panel,
    load_series,
    load_steps,
    series_clusters,
)
from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import key_columns
from shelfcast.engine.files import as_parquet
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once
from shelfcast.forecast.evaluate.outside import COLUMNS
from shelfcast.results.money import beside_keys, node_money
from shelfcast.results.pieces import merged
from shelfcast.results.sums_over_time import by_column


def clusters(run: Run) -> pl.DataFrame:
    return run.read(CLUSTERS.clusters)


def metrics(run: Run) -> pl.DataFrame:
    return run.read(EVALUATION.metrics)


def value_added_table(run: Run) -> pl.DataFrame:
    return run.read(EVALUATION.value_added)


def comparison(run: Run) -> pl.DataFrame:
    return run.read(EVALUATION.comparison) if run.dataset.outside_forecasts else pl.DataFrame(schema=COLUMNS)


def track_record(run: Run) -> pl.DataFrame:
    return run.read(MONITOR.track_record)


def override_record(run: Run) -> pl.DataFrame:
    return run.read(MONITOR.override_record)


def with_cutoff(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    cutoff = pl.lit(datetime.fromisoformat(run.cutoff)).cast(date_type(run))
    return table.with_columns(cutoff=cutoff).select("cutoff", *table.columns)


@once
def final_quantiles(part: Partition) -> dict[str, Floats]:
    """The published quantiles by column name, each as live nodes x horizon."""
    outlook = final_outlook(part)
    return by_column(part.run, outlook.predictive.quantiles(part.run.dataset.quantiles)[outlook.live])


def forecasts(part: Partition) -> pl.DataFrame:
    outlook = final_outlook(part)
    live = np.flatnonzero(outlook.live)
    columns = {
        "mean": outlook.mean[live],
        **final_quantiles(part),
        "unlisted_mean": unlisted_means(part)[live],
    }
    keys = part.run.dataset.keys
    columns |= {beside_keys("forecasts", name, keys): one[live] for name, one in node_money(part).items()}
    return node_rows(part, outlook, live, **columns)


@once
def series_table(part: Partition) -> pl.DataFrame:
    run, keys = part.run, part.run.dataset.keys
    series = key_columns(load_series(part), keys).hstack(part.read(classes_in(part.source).classes))
    series = series.with_columns(cluster=series_clusters(run, series))
    weights = part.read(PART_BLEND.weights).tail(series.height)
    used = [pl.when(pl.col(model) > 0).then(pl.lit(model)) for model in weights.columns]
    series = series.hstack(
        weights.select(models=pl.concat_str(used, separator=",", ignore_nulls=True).replace("", None))
    )
    if "assortment" in run.dataset.decisions and (new := part.read(PART_ASSORTMENT.launches)).height:
        planned = new.select(*keys, status=pl.lit("planned"), cluster="_cluster", models="_basis")
        series = pl.concat([series.join(planned, keys, "anti"), planned], how="diagonal").sort(keys)
    return series


def overrides(run: Run) -> pl.DataFrame:
    keys, figures = run.dataset.keys, ["model_mean", "mean"]
    notes = ["override_author", "override_reason", "override_source"]
    table = _empty(
        run, step=pl.Int32, **dict.fromkeys(figures, pl.Float64), **dict.fromkeys(notes, pl.String)
    )
    table = run.read(OVERRIDES.overrides) if has_overrides(run) else table
    return table.join(load_steps(run), "step", maintain_order="left").select(
        *keys, "date", "step", *figures, *notes
    )


def adjustments(part: Partition) -> pl.DataFrame:
    """The forecasts before and after the overrides, for every node that they moved."""
    outlook, model = final_outlook(part), model_outlook(part).mean
    moved = np.flatnonzero(~np.isclose(outlook.mean, model, rtol=1e-12, atol=0).all(1))
    return node_rows(part, outlook, moved, model_mean=model[moved], mean=outlook.mean[moved])


def _empty(run: Run, **columns: Any) -> pl.DataFrame:
    return pl.DataFrame(schema=dict.fromkeys(run.dataset.keys, pl.String) | columns)


def history(run: Run) -> bytes:
    """It has a row for every series and period, so it is made only when asked for."""
    return merged(as_parquet(with_cutoff(run, _history(part))) for part in ingested_partitions(run))


def _history(part: Partition) -> pl.DataFrame:
    run, hierarchy = part.run, load_hierarchy(part)
    panel = load_panel(part).take(hierarchy.bottom)
    series, period = np.nonzero(np.arange(panel.length) >= panel.start[:, None])
    figures = {"sales": panel.sales, "demand": panel.demand}
    figures |= {} if panel.revenue is None else {"revenue": panel.revenue}
    keys = hierarchy.nodes[hierarchy.bottom][series].select(run.dataset.keys)
    columns = [pl.Series("date", panel.dates[period]).cast(date_type(run))]
    for name, values in figures.items():
        column = beside_keys("history", name, keys.columns)
        columns.append(pl.Series(column, values[series, period], pl.Float64).fill_nan(None))
    return pl.DataFrame([*keys, *columns])
