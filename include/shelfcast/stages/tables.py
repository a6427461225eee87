"""Assemble the published tables from what the stages stored."""

from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.config import quantile_column
from shelfcast.panel import Floats
from shelfcast.segment.classify import DORMANT
from shelfcast.stages.inputs import (
    date_type,
    load_hierarchy,
    load_means,
    load_segments,
    scoped,
    series_clusters,
)
from shelfcast.stages.run import Run


def build_tables(run: Run) -> dict[str, pl.DataFrame]:
    tables = {
        "forecasts": _forecasts(run),
        "series": _series(run),
        "clusters": run.read("cluster", "clusters"),
        "metrics": run.read("evaluate", "metrics"),
        "value_added": run.read("evaluate", "value_added"),
        "track_record": run.read("monitor", "track_record"),
        "lead_times": _lead_times(run),
    }
    return {name: with_cutoff(run, table) for name, table in tables.items()}


def with_cutoff(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    cutoff = pl.lit(datetime.fromisoformat(run.cutoff)).cast(date_type(run))
    return table.with_columns(cutoff=cutoff).select("cutoff", *table.columns)


def _forecasts(run: Run) -> pl.DataFrame:
    horizon = run.dataset.horizon
    dates = run.read("ingest", "periods")["date"].tail(horizon).cast(date_type(run))
    steps = pl.DataFrame([dates, pl.Series("step", range(1, horizon + 1), pl.Int32)])
    return _by_node(run, steps, load_means(run, "reconcile")[-1], "quantiles")


def _lead_times(run: Run) -> pl.DataFrame:
    periods = np.unique(np.array(run.dataset.uncertainty.lead_times, np.int32))
    means = load_means(run, "reconcile")[-1].cumsum(1)[:, periods - 1]
    return _by_node(run, pl.DataFrame({"periods": periods}), means, "lead_times")


def _by_node(run: Run, labels: pl.DataFrame, means: Floats, file: str) -> pl.DataFrame:
    """A row for each live node and each of the `labels`."""
    live, probabilities = np.flatnonzero(load_segments(run)[:, -1] != DORMANT), run.dataset.quantiles
    stored = run.read("reconcile", file).to_series().to_numpy()[live] if labels.height else np.empty(0)
    quantiles = stored.reshape(-1, len(probabilities))
    return (
        load_hierarchy(run)
        .nodes[live.repeat(labels.height)]
        .with_columns(
            *labels[np.tile(np.arange(labels.height), len(live))],
            pl.Series("mean", means[live].ravel()),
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
