"""Count the orders that buyers marked as placed, until their own files show them.

No file says which order a row belongs to. So each placed line keeps what the files showed when it was placed,
and whatever they have gained since is taken for it.
"""

import numpy as np
import polars as pl

from shelfcast.core.config.orders import OPEN
from shelfcast.core.hierarchy import matching
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.stock import DELIVERY, LINE

ORDER = "_order"  # of a placed line: its order's id
_UNITS = pl.col("order_quantity")


def open_orders(
    keys: pl.DataFrame, lines: pl.DataFrame, deliveries: pl.DataFrame, clock: Clock
) -> pl.DataFrame:
    """The `keys` of the lines for which the files show goods on their way, with those as the list `OPEN`.

    Goods without a date get the first there is, so that any later cutoff takes them to have come.
    """
    dated = deliveries.filter(pl.col("expires").is_null()).select(LINE, "arrives", "units")
    undated = lines.with_row_index(LINE).select(LINE, arrives=0, units=pl.col("undated") - pl.col("overdue"))
    rows = pl.concat([dated, undated.cast(dated.schema)]).filter(pl.col("units") > 0)
    rows = rows.with_columns(date=clock.instants(rows["arrives"].to_numpy()))
    rows = rows.group_by(LINE, maintain_order=True).agg(pl.struct("date", "units").alias(OPEN))
    return keys.with_row_index(LINE).cast({LINE: pl.Int64}).join(rows, LINE, maintain_order="left").drop(LINE)


def with_placed(
    keys: pl.DataFrame, lines: pl.DataFrame, deliveries: pl.DataFrame, placed: pl.DataFrame, clock: Clock
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The `lines` and their `deliveries` with the `placed` lines, and those of them that the files now show.

    The `placed` come oldest first, and have the lines' `keys`.
    """
    found = matching(placed, keys, keys.columns).tocoo()
    sure = found.getnnz(1)[found.row] == 1  # since a key was added, one line may have become several
    placed = placed[found.row[sure]].with_columns(pl.Series(LINE, found.col[sure], pl.Int64))
    placed = placed.with_columns(arrives=clock.since_start(placed["arrival_date"].to_numpy()))
    placed = placed.filter(pl.col("arrives") >= 0)
    now = lines[placed[LINE]]
    then = pl.col(OPEN).list.eval(pl.element().struct["units"]).list.sum().fill_null(0)
    to_come = pl.element().struct["units"] * (pl.element().struct["date"] >= clock.instants([0]).item())
    old = pl.col(OPEN).list.eval(to_come).list.sum().fill_null(0)
    # Stock beyond what was there or due is a delivery that came early.
    early = (now["on_hand"] - pl.col("on_hand") - (then - old)).clip(0).fill_null(0)
    placed = placed.with_columns(_gained=(now["on_order"] - now["overdue"] - old).clip(0) + early)
    # A supplier may confirm less than was ordered, so half of a line shows it.
    covered = (pl.first("_gained") >= _UNITS.cum_sum() - _UNITS / 2).over(LINE)
    placed = placed.with_columns(_shown=pl.col("_shown") | covered)
    coming = placed.filter(~pl.col("_shown")).select(LINE, "arrives", expires=None, units=_UNITS)
    units = np.bincount(coming[LINE].to_numpy(), coming["units"].to_numpy(), lines.height)
    return (
        lines.with_columns(on_order=pl.col("on_order") + units, placed_in_page=units.astype(float)),
        pl.concat([deliveries, coming.cast(pl.Schema(DELIVERY))]).sort(LINE, "arrives", maintain_order=True),
        placed.filter("_shown").select(ORDER, "_row"),
    )
