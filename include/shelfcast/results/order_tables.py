"""The tables of orders, from what the stage `orders` stored."""

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.folders.decisions import GATHERED, PART_PLANNED, PART_PROJECTED, SETTLED
from shelfcast.artifacts.ordering import load_clock
from shelfcast.artifacts.partitions import overview
from shelfcast.artifacts.series import date_type, load_steps
from shelfcast.core.config.orders import WAREHOUSE
from shelfcast.decide.orders.alerts import ALERT
from shelfcast.decide.orders.settle import EFFECTS
from shelfcast.decide.orders.tables import (
    as_places,
    order_columns,
    order_table,
    projection_columns,
    projection_table,
)
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run

_TABLES = {"orders": (order_table, order_columns), "projection": (projection_table, projection_columns)}


def orders(part: Partition) -> pl.DataFrame:
    return _rows(part, "orders")


def projection(part: Partition) -> pl.DataFrame:
    return _rows(part, "projection")


def stock_alerts(run: Run) -> pl.DataFrame:
    columns = dict.fromkeys(run.dataset.keys, pl.String) | ALERT | {"is_warehouse": pl.Boolean}
    alerts = run.read(GATHERED.alerts) if run.dataset.orders else pl.DataFrame(schema=columns)
    return alerts.cast({"date": date_type(run)})


def order_limits(run: Run) -> pl.DataFrame:
    return run.read(SETTLED.effects) if run.dataset.orders else pl.DataFrame(schema=EFFECTS)


def _rows(part: Partition, name: str) -> pl.DataFrame:
    """The last partition has the warehouses' rows too."""
    run, outlook, (table, columns) = part.run, final_outlook(part), _TABLES[name]
    keys = outlook.series[np.flatnonzero(outlook.live[outlook.hierarchy.bottom])]
    found = [pl.DataFrame(schema=dict(keys.schema) | columns(date_type(run)))]
    if not run.dataset.orders:
        return found[0]
    clock, dates = load_clock(run), load_steps(run)["date"]
    if keys.height:
        lines = part.read((PART_PROJECTED if part.has(PART_PROJECTED) else PART_PLANNED).lines)
        found.append(table(keys, lines.with_columns(is_warehouse=False), clock, dates))
    if run.summary(GATHERED)["warehouse"] and part.name == overview(run)["partitions"][-1]:
        keys, lines = run.read(GATHERED.keys.of(WAREHOUSE)), run.read(SETTLED.lines)
        found.append(table(as_places(keys, run.dataset), lines.with_columns(is_warehouse=True), clock, dates))
    return pl.concat(found, how="diagonal")
