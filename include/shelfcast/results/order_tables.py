"""The tables of orders, from what the stage `orders` stored."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.ordering import load_clock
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
from shelfcast.engine.partition import Partition, overview, partitions
from shelfcast.engine.run import SCRATCH, Run

# The stage's records. PROJECTED has only the partitions whose orders were changed by a limit.
GATHERED, PLANNED, SETTLED, PROJECTED = (
    f"orders/{name}" for name in ("gathered", "planned", "settled", "projected")
)
_TABLES = {"orders": (order_table, order_columns), "projection": (projection_table, projection_columns)}


def order_tables(part: Partition) -> dict[str, pl.DataFrame]:
    """The partition's rows of `orders` and `projection`."""
    return {name: _rows(part, name) for name in _TABLES}


def order_pieces(run: Run) -> Iterator[pl.DataFrame]:
    return (_rows(part, "orders") for part in partitions(run, shared=False))


def order_notes(run: Run) -> dict[str, pl.DataFrame]:
    """`stock_alerts` and `order_limits`."""
    alerts = pl.DataFrame(
        schema=dict.fromkeys(run.dataset.keys, pl.String) | ALERT | {"is_warehouse": pl.Boolean}
    )
    effects = pl.DataFrame(schema=EFFECTS)
    if run.dataset.orders:
        alerts, effects = run.read(GATHERED, f"{SCRATCH}alerts"), run.read(SETTLED, f"{SCRATCH}effects")
    return {"stock_alerts": alerts.cast({"date": date_type(run)}), "order_limits": effects}


def _rows(part: Partition, name: str) -> pl.DataFrame:
    """The last partition has the warehouses' rows too."""
    run, outlook, (table, columns) = part.run, final_outlook(part), _TABLES[name]
    keys = outlook.series[np.flatnonzero(outlook.live[outlook.hierarchy.bottom])]
    found = [pl.DataFrame(schema=dict(keys.schema) | columns(date_type(run)))]
    if not run.dataset.orders:
        return found[0]
    clock, dates = load_clock(run), load_steps(run)["date"]
    if keys.height:
        lines = part.read(PROJECTED if part.has(PROJECTED) else PLANNED, f"{SCRATCH}lines")
        found.append(table(keys, lines.with_columns(is_warehouse=False), clock, dates))
    if run.summary(GATHERED)["warehouse"] and part.name == overview(run)["partitions"][-1]:
        keys, lines = run.read(GATHERED, f"{SCRATCH}keys_{WAREHOUSE}"), run.read(SETTLED, f"{SCRATCH}lines")
        found.append(table(as_places(keys, run.dataset), lines.with_columns(is_warehouse=True), clock, dates))
    return pl.concat(found, how="diagonal")
