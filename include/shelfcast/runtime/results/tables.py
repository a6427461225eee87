"""Assemble the published tables from what the stages stored."""

from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.config import quantile_column
from shelfcast.core.config.decisions import ORDER_COLUMNS
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.panel import Floats
from shelfcast.forecast.uncertainty.paths import lead_time_quantiles
from shelfcast.runtime.decided import final_outlook, model_outlook, node_rows, unlisted_means
from shelfcast.runtime.loaders import date_type, load_series, load_steps, once, scoped, series_clusters
from shelfcast.runtime.run import Output, Run, stage


@stage
def tables(run: Run) -> Output:
    built = {
        "forecasts": _forecasts(run),
        "series": _series(run),
        "clusters": run.read("cluster", "clusters"),
        "metrics": run.read("evaluate", "metrics"),
        "value_added": run.read("evaluate", "value_added"),
        "track_record": run.read("monitor", "track_record"),
        "lead_times": _lead_times(run),
        "overrides": _overrides(run),
        "adjustments": _adjustments(run),
        "override_record": run.read("monitor", "override_record"),
        "orders": _orders(run),
    }
    rows = {name: table.height for name, table in built.items()}
    files = {name: with_cutoff(run, table) for name, table in built.items()}
    return Output(f"{rows['forecasts']:,} forecast rows", files=files, summary={"rows": rows})


def with_cutoff(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    cutoff = pl.lit(datetime.fromisoformat(run.cutoff)).cast(date_type(run))
    return table.with_columns(cutoff=cutoff).select("cutoff", *table.columns)


@once
def final_quantiles(run: Run) -> dict[str, Floats]:
    """By column: the live nodes x horizon."""
    outlook = final_outlook(run)
    return _by_column(run, outlook.predictive.quantiles(run.dataset.quantiles)[outlook.live])


def _by_column(run: Run, quantiles: Floats) -> dict[str, Floats]:
    return {quantile_column(p): quantiles[..., n] for n, p in enumerate(run.dataset.quantiles)}


def _forecasts(run: Run) -> pl.DataFrame:
    outlook = final_outlook(run)
    live = np.flatnonzero(outlook.live)
    columns = {"mean": outlook.mean[live], **final_quantiles(run), "unlisted_mean": unlisted_means(run)[live]}
    return node_rows(run, outlook, live, **columns)


def _lead_times(run: Run) -> pl.DataFrame:
    dataset, outlook = run.dataset, final_outlook(run)
    periods, live = sorted(set(dataset.uncertainty.lead_times)), np.flatnonzero(outlook.live)
    quantiles: Floats = np.empty((len(live), 0, len(dataset.quantiles)))
    if periods:
        drawing = dataset.quantiles, dataset.uncertainty.paths, dataset.seed
        quantiles = lead_time_quantiles(outlook.predictive, outlook.hierarchy, periods, *drawing)[live]
    columns = {
        "mean": outlook.mean[live].cumsum(1)[:, [n - 1 for n in periods]],
        **_by_column(run, quantiles),
    }
    return outlook.hierarchy.nodes[live.repeat(len(periods))].with_columns(
        pl.Series("periods", np.tile(periods, len(live)), pl.Int32),
        *(pl.Series(name, values.ravel(), pl.Float64) for name, values in columns.items()),
    )


def _series(run: Run) -> pl.DataFrame:
    keys = run.dataset.keys
    series = key_columns(load_series(run), keys).hstack(run.read(scoped(run, "classify"), "classes"))
    series = series.with_columns(cluster=series_clusters(run, series))
    weights = run.read("combine", "weights").tail(series.height)
    used = [pl.when(pl.col(model) > 0).then(pl.lit(model)) for model in weights.columns]
    series = series.hstack(
        weights.select(models=pl.concat_str(used, separator=",", ignore_nulls=True).replace("", None))
    )
    if "assortment" in run.dataset.decisions and (new := run.read("assortment", "launches")).height:
        planned = new.select(*keys, status=pl.lit("planned"), cluster="_cluster", models="_basis")
        series = pl.concat([series.join(planned, keys, "anti"), planned], how="diagonal").sort(keys)
    return series


def _overrides(run: Run) -> pl.DataFrame:
    keys, figures = run.dataset.keys, ["model_mean", "mean"]
    notes = ["override_author", "override_reason", "override_source"]
    table = _empty(
        run, step=pl.Int32, **dict.fromkeys(figures, pl.Float64), **dict.fromkeys(notes, pl.String)
    )
    table = run.read("overrides", "overrides") if run.dataset.overrides else table
    return table.join(load_steps(run), "step", maintain_order="left").select(
        *keys, "date", "step", *figures, *notes
    )


def _adjustments(run: Run) -> pl.DataFrame:
    outlook, model = final_outlook(run), model_outlook(run).mean
    moved = np.flatnonzero(~np.isclose(outlook.mean, model, rtol=1e-12, atol=0).all(1))
    return node_rows(run, outlook, moved, model_mean=model[moved], mean=outlook.mean[moved])


def _orders(run: Run) -> pl.DataFrame:
    if run.dataset.orders:
        return run.read("orders", "orders")
    whole = dict.fromkeys(("lead_time", "review_period"), pl.Int32)
    return _empty(run, **dict.fromkeys(ORDER_COLUMNS, pl.Float64) | whole)


def _empty(run: Run, **columns: Any) -> pl.DataFrame:
    return pl.DataFrame(schema=dict.fromkeys(run.dataset.keys, pl.String) | columns)
