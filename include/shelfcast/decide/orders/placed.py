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
COMING = pl.Schema({name: DELIVERY[name] for name in (LINE, "arrives", "units")} | {ORDER: pl.String})


def open_orders(
    keys: pl.DataFrame, lines: pl.DataFrame, deliveries: pl.DataFrame, coming: pl.DataFrame, clock: Clock
) -> pl.DataFrame:
    """The `keys` of the lines with goods on their way, which make the list `OPEN`.

    Those `coming` from the page have their `ORDER`, and those of the files have none. Goods without a date
    get the first there is, so that any later cutoff takes them to have come.
    """
    dated = deliveries.filter(pl.col("expires").is_null()).select(LINE, "arrives", "units")
    undated = lines.with_row_index(LINE).select(LINE, arrives=0, units=pl.col("undated") - pl.col("overdue"))
    rows = pl.concat([dated, undated.cast(dated.schema), coming], how="diagonal").filter(pl.col("units") > 0)
    rows = rows.with_columns(date=clock.instants(rows["arrives"].to_numpy()))
    rows = rows.group_by(LINE, maintain_order=True).agg(pl.struct("date", "units", ORDER).alias(OPEN))
    return keys.with_row_index(LINE).cast({LINE: pl.Int64}).join(rows, LINE, maintain_order="left").drop(LINE)


def still_coming(
    keys: pl.DataFrame, lines: pl.DataFrame, placed: pl.DataFrame, clock: Clock
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Those of the `placed` lines that still count, as `COMING`, and those that the files now show."""
    found = matching(placed, keys, keys.columns).tocoo()
    sure = found.getnnz(1)[found.row] == 1  # since a key was added, one line may have become several
    placed = placed[found.row[sure]].with_columns(pl.Series(LINE, found.col[sure], pl.Int64))
    placed = placed.with_columns(arrives=clock.since_start(placed["arrival_date"].to_numpy()))
    placed = placed.filter(pl.col("arrives") >= 0).rename({"order_quantity": "units"})
    now, one = lines[placed[LINE]], pl.element().struct
    later, of_files = one["date"] >= clock.instants([0]).item(), one[ORDER].is_null()

    def open_then(which: pl.Expr) -> pl.Expr:
        return pl.col(OPEN).list.eval(one["units"] * which).list.sum().fill_null(0)

    # Stock beyond what was there or has fallen due is a delivery that came early.
    early = (now["on_hand"] - pl.col("on_hand") - open_then(~later)).clip(0).fill_null(0)
    gained = (now["on_order"] - now["overdue"] - open_then(later & of_files)).clip(0) + early
    # The page's earlier orders are served first. A supplier may confirm less, so half of a line shows it.
    shown = pl.col("_shown") | (gained >= open_then(later & ~of_files) + pl.col("units") / 2)
    placed = placed.with_columns(_shown=shown)
    return placed.filter(~pl.col("_shown"))[COMING.names()].cast(COMING), placed.filter("_shown")[
        ORDER, "_row"
    ]


def with_coming(
    lines: pl.DataFrame, deliveries: pl.DataFrame, coming: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    units = np.bincount(coming[LINE].to_numpy(), coming["units"].to_numpy(), lines.height)
    deliveries = pl.concat([deliveries, coming.drop(ORDER)], how="diagonal")
    return (
        lines.with_columns(on_order=pl.col("on_order") + units, placed_in_page=units.astype(float)),
        deliveries.sort(LINE, "arrives", maintain_order=True),
    )
