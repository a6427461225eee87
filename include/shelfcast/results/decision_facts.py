"""What the report says of launches, overrides and orders."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.decisions import ASSORTMENT, OVERRIDES
from shelfcast.artifacts.folders.results import MONITOR, PUBLISHED
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.engine.run import Run
from shelfcast.report.cards import largest_rows
from shelfcast.results.order_facts import order_facts

_NOTES = "override_author", "override_reason", "override_source"


def decision_facts(run: Run) -> dict[str, Any]:
    dataset, facts = run.dataset, dict[str, Any]()
    if "assortment" in dataset.decisions and any((counts := run.summary(ASSORTMENT)).values()):
        facts["assortment"] = counts | (_launches(run) if counts["new"] else {})
    if has_overrides(run):
        by_override = run.read(PUBLISHED.table.of("overrides")).group_by(
            *dataset.keys, *_NOTES, maintain_order=True
        )
        dates = {"_first": pl.min("date").cast(pl.String), "_last": pl.max("date").cast(pl.String)}
        table = by_override.agg(pl.sum("model_mean", "mean"), **dates)
        facts["overrides"] = {
            **run.summary(OVERRIDES),
            "rows": largest_rows(table, (pl.col("mean") - pl.col("model_mean")).abs(), dataset.keys),
        }
    if (record := run.read(MONITOR.override_record)).height:
        model, final = pl.col("override_model_error"), pl.col("override_error")
        totals = record.select(
            count=pl.len(), helped=(final < model).sum(), model=model.sum(), final=final.sum()
        )
        keys = [
            one for one in record.select(pl.col(pl.String)).columns if one not in _NOTES
        ]  # former ones too
        record = record.with_columns(pl.col("forecast_cutoff").cast(pl.String))
        facts["override_record"] = totals.row(0, named=True) | {
            "rows": largest_rows(record, (final - model).abs(), keys)
        }
    if dataset.orders:
        facts["orders"] = order_facts(run)
    return facts


def _launches(run: Run) -> dict[str, Any]:
    new, finest = run.read(ASSORTMENT.launches), run.dataset.finest_keys
    table = new.select(*finest, "_start", "_basis", _units=pl.Series(np.sum(new["_mean"].to_numpy(), 1)))
    return {"units": table["_units"].sum(), "rows": largest_rows(table, pl.col("_units"), finest)}
