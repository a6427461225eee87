"""What the report says of launches, overrides and orders."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.report.cards import node_name
from shelfcast.runtime.overriding import has_overrides
from shelfcast.runtime.partition import partitions
from shelfcast.runtime.run import Run

_SHOWN = 12
_NOTES = "override_author", "override_reason", "override_source"


def decision_facts(run: Run) -> dict[str, Any]:
    dataset, facts = run.dataset, {}
    if "assortment" in dataset.decisions and any((counts := run.summary("assortment")).values()):
        facts["assortment"] = counts | (_launches(run) if counts["new"] else {})
    if has_overrides(run):
        by_override = run.read("tables", "overrides").group_by(*dataset.keys, *_NOTES, maintain_order=True)
        dates = {"_first": pl.min("date").cast(pl.String), "_last": pl.max("date").cast(pl.String)}
        table = by_override.agg(pl.sum("model_mean", "mean"), **dates)
        facts["overrides"] = run.summary("overrides") | {
            "rows": largest_rows(table, (pl.col("mean") - pl.col("model_mean")).abs(), dataset.keys)
        }
    if (record := run.read("monitor", "override_record")).height:
        model, final = pl.col("override_model_error"), pl.col("override_error")
        totals = record.select(
            count=pl.len(), helped=(final < model).sum(), model=model.sum(), final=final.sum()
        )
        record = record.with_columns(pl.col("forecast_cutoff").cast(pl.String))
        facts["override_record"] = totals.row(0, named=True) | {
            "rows": largest_rows(record, (final - model).abs(), dataset.keys)
        }
    if dataset.orders:
        pieces = (part.read("orders", "orders") for part in partitions(run, shared=False))
        table = pl.concat(largest_of(one, pl.col("order_quantity")) for one in pieces).filter(
            pl.col("order_quantity") > 0
        )
        table = table.drop(key for key in dataset.keys if key not in dataset.finest_keys)
        facts["orders"] = run.summary("orders") | {
            "target": dataset.orders.target,
            "rows": largest_rows(table, pl.col("order_quantity"), dataset.finest_keys),
        }
    return facts


def largest_of(table: pl.DataFrame, size: pl.Expr) -> pl.DataFrame:
    return table.sort(size, descending=True, maintain_order=True).head(_SHOWN)


def largest_rows(table: pl.DataFrame, size: pl.Expr, keys: list[str]) -> list[dict[str, Any]]:
    """The largest rows by `size`, each with one `_name` in place of its `keys`."""
    rows = largest_of(table, size).to_dicts()
    return [{"_name": node_name({key: row.pop(key) for key in keys}), **row} for row in rows]


def _launches(run: Run) -> dict[str, Any]:
    new, finest = run.read("assortment", "launches"), run.dataset.finest_keys
    table = new.select(*finest, "_start", "_basis", _units=pl.Series(np.sum(new["_mean"].to_numpy(), 1)))
    return {"units": table["_units"].sum(), "rows": largest_rows(table, pl.col("_units"), finest)}
