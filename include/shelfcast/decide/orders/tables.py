"""The published tables of orders, from the lines and their plan."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.orders import SUPPLIER, WAREHOUSE
from shelfcast.decide.orders.clock import DAY, Clock

_FIGURES = (
    "service_level", "lead_time_demand", "safety_stock", "order_up_to", "on_hand", "on_order", "pack_size",
    "order_quantity",
)  # fmt: skip
PROJECTED_FIGURES = "expected_stock", "stockout_chance", "expected_lost", "expected_waste"


def order_columns(date: pl.DataType) -> dict[str, Any]:
    """The columns of `orders` after the keys. `date` is the type of the dataset's dates."""
    later = "value", "cost", "reserved", "min_order", "lead_time_days", "wanted", "stock_on_arrival"
    return (
        {"lead_time": pl.Int32, "review_period": pl.Int32, **dict.fromkeys(_FIGURES, pl.Float64)}
        | {SUPPLIER: pl.String, "order_date": date, "arrival_date": date, "runs_out": date}
        | dict.fromkeys((*later, "lost_before_arrival", "risk_before_arrival"), pl.Float64)
        | {"limited_by": pl.String, "from_warehouse": pl.String, "is_warehouse": pl.Boolean}
        | {"min_value": pl.Float64, "placed_in_page": pl.Float64}
    )


def projection_columns(date: pl.DataType) -> dict[str, Any]:
    figures = dict.fromkeys(PROJECTED_FIGURES, pl.Float64)
    return {"date": date, "step": pl.Int32, **figures, "covered": pl.Boolean, "is_warehouse": pl.Boolean}


def order_table(keys: pl.DataFrame, lines: pl.DataFrame, clock: Clock, dates: pl.Series) -> pl.DataFrame:
    """`lines` carry their plan, and `dates` label the horizon."""
    placed, arrives = lines["placed"].to_numpy(), lines["arrives"].to_numpy()
    known = pl.col("counted") & pl.col("on_hand").is_not_null()
    lines = lines.with_columns(
        pl.when(known).then(pl.col("stock_on_arrival", "lost_before_arrival", "risk_before_arrival")),
        lead_time=np.ceil((clock.periods(arrives) - clock.periods(placed)).round(6)),
        lead_time_days=(arrives - placed) / DAY,
        service_level="chance",
        safety_stock=pl.col("order_up_to") - pl.col("lead_time_demand"),
        order_date=clock.instants(placed),
        arrival_date=clock.instants(arrives),
        runs_out=pl.when(known).then(dates.gather(lines["runs_out"].fill_nan(None).cast(pl.Int64))),
        value=(pl.col("order_quantity") * pl.col("cost")).round(6),
        from_warehouse=WAREHOUSE,
    )
    columns = {name: kind for name, kind in order_columns(dates.dtype).items() if name not in keys}
    return keys.with_columns(*lines.select(list(columns)).cast(pl.Schema(columns)))


def projection_table(keys: pl.DataFrame, lines: pl.DataFrame, clock: Clock, dates: pl.Series) -> pl.DataFrame:
    """A row for each period of each line whose stock was counted."""
    rows = lines.select(pl.col("counted") & pl.col("on_hand").is_not_null()).to_series().arg_true().to_numpy()
    line, step = rows.repeat(clock.horizon), np.tile(np.arange(clock.horizon), len(rows))
    columns = {
        "date": dates.gather(step),
        "step": step + 1,
        **{name: lines[name].to_numpy()[line, step] for name in PROJECTED_FIGURES},
        "covered": clock.edges[step + 1] <= lines["next_arrives"].to_numpy()[line],
        "is_warehouse": lines["is_warehouse"].gather(line),
    }
    return keys[line].with_columns(*pl.DataFrame(columns).cast(pl.Schema(projection_columns(dates.dtype))))


def as_places(rows: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """A warehouse's `rows` with all keys: its name stands where a store's would."""
    keys = list(dataset.forecast_levels.values())[-1]
    rows = rows.with_columns(pl.col(WAREHOUSE).alias(dataset.store_keys[-1]))
    rows = rows.with_columns(pl.lit(None, pl.String).alias(key) for key in keys if key not in rows)
    return rows.select(*keys, pl.exclude(*keys, WAREHOUSE))
