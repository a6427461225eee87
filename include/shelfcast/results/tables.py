"""Assemble the published tables from what the stages stored."""

from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, model_outlook, node_rows, unlisted_means
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.artifacts.series import classified_in, date_type, load_series, load_steps, series_clusters
from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import ROLLUPS, TABLES
from shelfcast.core.hierarchy import key_columns
from shelfcast.engine.partition import Partition, once, partitions
from shelfcast.engine.run import SCRATCH, Output, Run
from shelfcast.results.order_tables import order_notes, order_tables
from shelfcast.results.pieces import PIECES, merged
from shelfcast.results.sums_over_time import by_column, sums_over_time


def table_pieces(part: Partition) -> dict[str, pl.DataFrame]:
    """The partition's rows of the tables that grow with the series, by the name of their file."""
    sums, paths = sums_over_time(part)
    built = {"forecasts": _forecasts(part), **sums, "adjustments": _adjustments(part)}
    if not part.is_shared:
        built["series"] = series_table(part)
        built |= order_tables(part)
    return {_piece(part.run, name): with_cutoff(part.run, table) for name, table in built.items()} | paths


def _piece(run: Run, table: str) -> str:
    """The file name of a table's piece. Only the forecasts' pieces are kept, since later runs score them."""
    return table if table == "forecasts" and run.partitioned else SCRATCH + table


def tables(run: Run) -> Output:
    small = {
        "clusters": run.read("cluster", "clusters"),
        "metrics": run.read("evaluate", "metrics"),
        "value_added": run.read("evaluate", "value_added"),
        "track_record": run.read("monitor", "track_record"),
        "overrides": _overrides(run),
        "override_record": run.read("monitor", "override_record"),
        **order_notes(run),
    }
    files: dict[str, Any] = {}
    for name in (*TABLES, *[ROLLUPS] * bool(run.dataset.rollups)):
        if name in small:
            files[name] = with_cutoff(run, small[name])
        else:
            files[f"{name}.parquet"] = merged_pieces(run, _piece(run, name))
    rows = sum(part.summary(PIECES)["nodes"] for part in partitions(run)) * run.dataset.horizon
    return Output(f"{rows:,} forecast rows", files=files)


def merged_pieces(run: Run, name: str) -> bytes:
    folders = [part.folder(PIECES) for part in partitions(run) if part.has(PIECES, f"{name}.parquet")]
    pieces = (run.read_bytes(folder, f"{name}.parquet") for folder in folders)
    return next(pieces) if len(folders) == 1 else merged(pieces)


def with_cutoff(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    cutoff = pl.lit(datetime.fromisoformat(run.cutoff)).cast(date_type(run))
    return table.with_columns(cutoff=cutoff).select("cutoff", *table.columns)


@once
def final_quantiles(part: Partition) -> dict[str, Floats]:
    """The published quantiles by column name, each as live nodes x horizon."""
    outlook = final_outlook(part)
    return by_column(part.run, outlook.predictive.quantiles(part.run.dataset.quantiles)[outlook.live])


def _forecasts(part: Partition) -> pl.DataFrame:
    outlook = final_outlook(part)
    live = np.flatnonzero(outlook.live)
    columns = {
        "mean": outlook.mean[live],
        **final_quantiles(part),
        "unlisted_mean": unlisted_means(part)[live],
    }
    return node_rows(part, outlook, live, **columns)


@once
def series_table(part: Partition) -> pl.DataFrame:
    run, keys = part.run, part.run.dataset.keys
    series = key_columns(load_series(part), keys).hstack(part.read(classified_in(part), "classes"))
    series = series.with_columns(cluster=series_clusters(run, series))
    weights = part.read("combine", "weights").tail(series.height)
    used = [pl.when(pl.col(model) > 0).then(pl.lit(model)) for model in weights.columns]
    series = series.hstack(
        weights.select(models=pl.concat_str(used, separator=",", ignore_nulls=True).replace("", None))
    )
    if "assortment" in run.dataset.decisions and (new := part.read("assortment", "launches")).height:
        planned = new.select(*keys, status=pl.lit("planned"), cluster="_cluster", models="_basis")
        series = pl.concat([series.join(planned, keys, "anti"), planned], how="diagonal").sort(keys)
    return series


def _overrides(run: Run) -> pl.DataFrame:
    keys, figures = run.dataset.keys, ["model_mean", "mean"]
    notes = ["override_author", "override_reason", "override_source"]
    table = _empty(
        run, step=pl.Int32, **dict.fromkeys(figures, pl.Float64), **dict.fromkeys(notes, pl.String)
    )
    table = run.read("overrides", "overrides") if has_overrides(run) else table
    return table.join(load_steps(run), "step", maintain_order="left").select(
        *keys, "date", "step", *figures, *notes
    )


def _adjustments(part: Partition) -> pl.DataFrame:
    """The forecasts before and after the overrides, for every node that they moved."""
    outlook, model = final_outlook(part), model_outlook(part).mean
    moved = np.flatnonzero(~np.isclose(outlook.mean, model, rtol=1e-12, atol=0).all(1))
    return node_rows(part, outlook, moved, model_mean=model[moved], mean=outlook.mean[moved])


def _empty(run: Run, **columns: Any) -> pl.DataFrame:
    return pl.DataFrame(schema=dict.fromkeys(run.dataset.keys, pl.String) | columns)
