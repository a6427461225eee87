"""What the buyer's view shows of a run's orders."""

from typing import Any

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.orders import OPEN
from shelfcast.report.alerts import ALERTS
from shelfcast.store import layout
from shelfcast.store.purchases import SENDER, Purchases

_LISTED = 50  # series that run out, and of each alert
_QUANTITY = pl.col("order_quantity")


def as_rows(lines: pl.DataFrame, purchases: Purchases) -> list[dict[str, Any]]:
    """Rows of `orders` for JSON. Each has its `node`, the `suggested` quantity, and the buyer's `change`."""
    changes = {one["id"]: one for one in purchases.entries}
    rows = _with_nodes(lines.with_columns(_sender=SENDER), purchases.keys)
    return [
        {name: value for name, value in row.items() if not name.startswith("_")}
        | {"sender": row["_sender"], "suggested": row["_suggested"], "change": changes.get(row["_change"])}
        for row in rows
    ]


def suppliers(purchases: Purchases, dataset: Dataset) -> list[dict[str, Any]]:
    """Those of which something is ordered or wanted, largest first."""
    assert dataset.orders
    lines, ordered = purchases.lines, _QUANTITY > 0
    if "min_value" not in lines:  # a run of an earlier release
        lines = lines.with_columns(min_value=pl.lit(None, pl.Float64))
    per = [SENDER, *(dataset.store_keys if dataset.orders.min_value_per == "store" else ())]
    least = pl.when(pl.col("from_warehouse").is_null()).then("min_value")
    short = (pl.sum("value").over(per) < least.max().over(per) - 1e-6).fill_null(False) & ordered
    table = lines.with_columns(_short=short).group_by(SENDER.alias("_name"), maintain_order=True).agg(
        from_warehouse=pl.col("from_warehouse").count() > 0,
        order_date=pl.min("order_date"),
        arrival_date=pl.coalesce(pl.col("arrival_date").filter(ordered).max(), pl.max("arrival_date")),
        lines=ordered.sum(),
        units=_QUANTITY.sum(),
        value=pl.when(pl.col("value").count() > 0).then(pl.sum("value")),
        min_value=least.max(),
        below_minimum=pl.any("_short"),
        waits=~ordered.any() & pl.col("limited_by").is_not_null().any(),
        changed=pl.col("_change").count(),
    )  # fmt: skip
    rows = _as_text(
        table.sort(pl.coalesce("value", "units"), descending=True, maintain_order=True)
    ).to_dicts()
    names = [row.pop("_name") for row in rows]
    return [
        {"supplier": name, "placed": purchases.placed_with(name), "mark": mark(purchases, name)} | row
        for name, row in zip(names, rows, strict=True)
    ]


def mark(purchases: Purchases, supplier: str) -> str:
    """It changes whenever the supplier's order does."""
    changes = [one["id"] for one in purchases.changes if one["supplier"] == supplier]
    return layout.checksum(layout.encode([purchases.run.manifest["run_id"], changes]))[:16]


def running_out(purchases: Purchases) -> dict[str, Any]:
    """The lines that will probably run out before their order arrives: the soonest, then the dearest."""
    short = purchases.lines.filter(pl.col("risk_before_arrival") > 0.5)
    missed = pl.max_horizontal("lost_before_arrival", -pl.col("stock_on_arrival"))  # lost, or kept waiting
    short = short.with_columns(missed=missed).sort(
        "runs_out", missed * pl.col("cost").fill_null(1), descending=[False, True], nulls_last=True
    )
    return {"count": short.height, "lines": as_rows(short.head(_LISTED), purchases)}


def alerts(table: pl.DataFrame, keys: list[str]) -> list[dict[str, Any]]:
    found = []
    for name, (title, mend) in ALERTS.items():
        if (rows := table.filter(alert=name)).height:
            largest = rows.sort(pl.col("alert_units").abs(), descending=True, nulls_last=True).head(_LISTED)
            words = {"title": title.replace("`", ""), "mend": mend.replace("`", "")}
            found.append({"alert": name, "count": rows.height, "rows": _with_nodes(largest, keys)} | words)
    return found


def _with_nodes(table: pl.DataFrame, keys: list[str]) -> list[dict[str, Any]]:
    keys, rows = keys[:-1], _as_text(table.drop("cutoff", OPEN, strict=False)).fill_nan(None).to_dicts()
    return [
        {name: value for name, value in row.items() if name not in keys}
        | {"node": {key: row[key] for key in keys if row.get(key) is not None}}
        for row in rows
    ]


def _as_text(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.selectors.temporal().cast(pl.String).str.slice(0, 16))
