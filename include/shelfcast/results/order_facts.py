"""What the report says of the orders."""

from typing import Any

import polars as pl

from shelfcast.artifacts.folders.decisions import ORDERS
from shelfcast.artifacts.folders.results import PUBLISHED
from shelfcast.core.config.orders import SUPPLIER
from shelfcast.engine.run import Run
from shelfcast.report.cards import SHOWN, largest_of, largest_rows

_LINES = 200  # that the report lists
_UNITS, _BOUGHT = pl.col("order_quantity"), pl.col("from_warehouse").is_null()


def order_facts(run: Run) -> dict[str, Any]:
    keys, orders = run.dataset.finest_keys, run.read(PUBLISHED.table.of("orders"))
    levels = orders.filter(~pl.col("is_warehouse"))["service_level"]
    orders = orders.with_columns(pl.selectors.temporal().cast(pl.String).str.slice(0, 16))
    short = orders.filter(pl.col("risk_before_arrival") > 0.5)
    at_stake = pl.max_horizontal("lost_before_arrival", -pl.col("stock_on_arrival"))  # lost, or kept waiting
    short = short.with_columns(missed=at_stake)
    suppliers = orders.filter(_UNITS > 0, _BOUGHT).group_by(SUPPLIER, maintain_order=True).agg(
        lines=pl.len(),
        units=_UNITS.sum(),
        value=pl.when(pl.col("value").count() > 0).then(pl.sum("value")),
        order_date=pl.min("order_date"),
        arrival_date=pl.min("arrival_date"),
    )  # fmt: skip
    alerts, summary = run.read(PUBLISHED.table.of("stock_alerts")), run.summary(ORDERS)
    alerts = alerts.with_columns(pl.col("date").cast(pl.String).str.slice(0, 16))

    def shown(rows: pl.DataFrame, size: pl.Expr, most: int = SHOWN) -> list[dict[str, Any]]:
        others = (one for one in run.dataset.keys if one not in keys)
        return largest_rows(rows.drop("cutoff", *others), size, keys, most)

    return summary | {
        "levels": [levels.min(), levels.max()],
        "counted": run.read(PUBLISHED.table.of("projection"), ["step"]).height > 0,
        "short": {
            "count": short.height,
            "rows": shown(short, pl.col("missed") * (1 if short["cost"].has_nulls() else pl.col("cost"))),
        },
        "suppliers": largest_of(suppliers, pl.coalesce("value", "units"), _LINES).to_dicts()
        if suppliers[SUPPLIER].count()
        else [],
        "limits": largest_of(
            run.read(PUBLISHED.table.of("order_limits")).drop("cutoff"), pl.col("units").abs()
        ).to_dicts(),
        "rows": shown(orders.filter(_UNITS > 0), _UNITS, _LINES),
        "listed": {
            name: shown(alerts.filter(alert=name), pl.col("alert_units").abs().fill_null(0))
            for name in summary["alerts"]
        },
    }
