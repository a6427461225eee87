"""The route that says how earlier forecasts and overrides did against the sales that followed."""

from typing import Any

import polars as pl
from fastapi import APIRouter

from shelfcast.web.access import ROUTE, TheRun
from shelfcast.web.review import Review

router = APIRouter(prefix=ROUTE)
_LISTED = 100  # overrides
_CUTOFF = pl.col("forecast_cutoff").cast(pl.String).str.slice(0, 16).str.replace(" ", "T")


@router.get("/record")
def record(review: TheRun) -> dict[str, Any]:
    return {"forecasts": _forecasts(review.frame("track_record")), "overrides": _overrides(review)}


def _forecasts(table: pl.DataFrame) -> list[dict[str, Any]]:
    """A row for each earlier cutoff and level."""
    if table.is_empty():
        return []

    def figure(column: str, metric: str) -> pl.Expr:
        return pl.col(column).filter(metric=metric).first().fill_nan(None)

    rows = table.drop_nulls("level").group_by(_CUTOFF.alias("cutoff"), "level", maintain_order=True)
    return rows.agg(
        pl.max("steps"),
        error=figure("value", "wape"),
        naive_error=figure("seasonal_naive", "wape"),
        bias=figure("value", "bias"),
    ).sort("cutoff", maintain_order=True).to_dicts()  # fmt: skip


def _overrides(review: Review) -> dict[str, Any]:
    if (table := review.frame("override_record")).is_empty():
        return {"count": 0, "helped": 0, "model_error": 0, "error": 0, "rows": []}
    keys = table.columns[table.columns.index("forecast_cutoff") + 1 :]
    keys = [key for key in keys if not key.startswith("override_") and key != "periods"]
    gain = pl.col("override_model_error") - pl.col("override_error")
    rows = [
        {"cutoff": row["forecast_cutoff"], "node": {key: row[key] for key in keys if row[key] is not None}}
        | {name: row[f"override_{name}"] for name in ("author", "reason", "actual", "model_error", "error")}
        for row in table.with_columns(_CUTOFF).sort(gain.abs(), descending=True).head(_LISTED).to_dicts()
    ]
    sums = table.select(
        count=pl.len(),
        helped=(gain > 0).sum(),
        model_error=pl.sum("override_model_error"),
        error=pl.sum("override_error"),
    )
    return sums.row(0, named=True) | {"rows": rows}
