"""The rows of the table `stock_alerts`, and the alerts that need more than the stock files."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.catalog import WHERE
from shelfcast.core.config.orders import Orders
from shelfcast.data.read.values.dates import INSTANT
from shelfcast.decide.orders.terms import POOL

ALERT: dict[str, Any] = {
    "alert": pl.String,
    "alert_units": pl.Float64,
    "date": INSTANT,
    "alert_source": pl.String,
}
_CHANCE = 0.05  # of so long a pause in a series that still sells as it did


def gone_quiet(sales: Floats, recent: int) -> tuple[Flags, Floats]:
    """Whether each series has sold nothing lately, and its mean in the `recent` periods up to its last sale.

    Lately is the `recent` periods, or fewer if the series used to sell often.
    """
    sold = sales > 0
    pause = np.where(sold.any(1), sold[:, ::-1].argmax(1), 0)
    periods = (sales.shape[1] - 1 - pause)[:, None] - np.arange(recent)
    listed = periods >= sold.argmax(1)[:, None]
    before = np.take_along_axis(sales, periods.clip(0), 1) * listed
    often = (before > 0).sum(1) / (listed.sum(1) + 1)
    return (pause >= recent) | ((1 - often) ** pause < _CHANCE), ratio(before.sum(1), listed.sum(1), 0)


def other_alerts(series: pl.DataFrame, lines: pl.DataFrame, settings: Orders) -> pl.DataFrame:
    """For `lines` with their stock, with `_live`, and with `_quiet` and `_usual` from `gone_quiet`."""
    rows, counted = lines.with_columns(*series), pl.col("on_hand").is_not_null()
    limited = pl.col("min_value").is_not_null() | (settings.budget is not None)
    unvalued = rows.filter("_live", limited, pl.col("cost").is_null(), pl.col(POOL).is_null())
    # Exports often leave out what has no stock, so a live series needs no row to be listed.
    bare = rows.filter(
        "_quiet", "counted", counted | pl.col("_live"), pl.col("on_hand").fill_null(0) <= 0, on_order=0
    )
    return pl.concat(
        [
            alert_rows(unvalued, series, "no_cost"),
            alert_rows(bare, series, "perhaps_out_of_stock", pl.col("_usual")),
        ]
    )


def alert_rows(
    rows: pl.DataFrame,
    series: pl.DataFrame,
    alert: str,
    units: pl.Expr | None = None,
    date: pl.Expr | None = None,
) -> pl.DataFrame:
    source = next((pl.col(one) for one in (WHERE, "alert_source") if one in rows), None)
    rows = rows.with_columns(alert=pl.lit(alert), alert_units=units, date=date, alert_source=source)
    return rows.select(*series.columns, *ALERT).cast(pl.Schema(ALERT))
