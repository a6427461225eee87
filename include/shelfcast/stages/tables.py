"""Assemble the published tables from what the stages stored."""

from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.config import quantile_column
from shelfcast.segment.classify import DORMANT
from shelfcast.stages.inputs import load_hierarchy, load_means, load_segments, scoped, series_clusters
from shelfcast.stages.run import Run


def build_tables(run: Run) -> dict[str, pl.DataFrame]:
    date_type = pl.Datetime("ms") if run.dataset.frequency == "hourly" else pl.Date()
    cutoff = pl.lit(datetime.fromisoformat(run.cutoff)).cast(date_type).alias("cutoff")
    tables = {
        "forecasts": _forecasts(run, date_type),
        "series": _series(run),
        "clusters": run.read("cluster", "clusters"),
        "metrics": run.read("evaluate", "metrics"),
    }
    return {
        name: table.with_columns(cutoff).select("cutoff", *table.columns) for name, table in tables.items()
    }


def _forecasts(run: Run, date_type: pl.DataType) -> pl.DataFrame:
    horizon, probabilities = run.dataset.horizon, run.dataset.quantiles
    live = np.flatnonzero(load_segments(run)[:, -1] != DORMANT)
    quantiles = (
        run.read("reconcile", "quantiles").to_series().to_numpy()[live].reshape(-1, len(probabilities))
    )
    steps = np.tile(np.arange(horizon), len(live))
    return (
        load_hierarchy(run)
        .nodes[np.repeat(live, horizon)]
        .with_columns(
            run.read("ingest", "periods")["date"].tail(horizon).cast(date_type).gather(steps),
            pl.Series("step", steps + 1, pl.Int32),
            pl.Series("mean", load_means(run, "reconcile")[-1][live].ravel()),
            *(
                pl.Series(quantile_column(p), quantiles[:, n], pl.Float64)
                for n, p in enumerate(probabilities)
            ),
        )
    )


def _series(run: Run) -> pl.DataFrame:
    series = run.read(scoped(run, "ingest"), "series").select(run.dataset.keys)
    series = series.hstack(run.read(scoped(run, "classify"), "classes"))
    series = series.with_columns(cluster=series_clusters(run, series))
    weights = run.read("combine", "weights").tail(series.height)
    used = [pl.when(pl.col(model) > 0).then(pl.lit(model)) for model in weights.columns]
    models = weights.select(models=pl.concat_str(used, separator=",", ignore_nulls=True).replace("", None))
    return series.hstack(models)
