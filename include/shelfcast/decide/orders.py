"""Order quantities by a periodic order-up-to policy, from the sample paths."""

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config.decisions import ORDER_COLUMNS, Orders
from shelfcast.core.hierarchy import matching
from shelfcast.forecast.uncertainty.paths import path_blocks
from shelfcast.forecast.uncertainty.predictive import Predictive

BREADTH = "_breadth"  # how many series a row of the stock covers


def order_table(
    series: pl.DataFrame,
    predictive: Predictive,
    settings: Orders,
    stock: pl.DataFrame | None,
    drawing: tuple[int, int, int],
) -> pl.DataFrame:
    """The order-up-to level, safety stock and order quantity of each of the `series`.

    `predictive` must hold exactly those series, and `stock` needs a `BREADTH` column. `drawing` is (number of
    paths, seed, partition).
    """
    table = series.with_columns(**_policies(series, settings, stock), review_period=settings.review_period)
    covered = table["lead_time"].to_numpy().astype(np.int64) + settings.review_period
    level = order_up_to(predictive, covered, table["service_level"].to_numpy(), *drawing)
    demand = predictive.mean.cumsum(1)[np.arange(len(covered)), covered - 1]
    # What would arrive after an end date is not ordered.
    arrived = np.arange(predictive.mean.shape[1]) >= table["lead_time"].to_numpy()[:, None]
    wanted = pl.Series((predictive.mean * arrived).sum(1) > 0)
    short, pack = (
        (pl.col("order_up_to") - pl.col("on_hand") - pl.col("on_order")) * wanted,
        pl.col("pack_size"),
    )
    return (
        table.with_columns(lead_time_demand=demand, safety_stock=level - demand, order_up_to=level)
        .with_columns(order_quantity=(short / pack).round(6).ceil().clip(0).abs() * pack)
        .cast({"lead_time": pl.Int32, "review_period": pl.Int32})
        .select(*series.columns, *ORDER_COLUMNS)
    )


def order_up_to(
    predictive: Predictive, covered: Indices, service: Floats, paths: int, seed: int, partition: int = 0
) -> Floats:
    """For each series, the `service` quantile of its total demand over the first `covered` steps."""
    rank, levels = np.ceil((service * paths).round(6)).astype(np.int64) - 1, np.empty(len(covered))
    for rows, block in path_blocks(predictive, slice(0, None), paths, seed, partition):
        own = np.arange(len(block))
        levels[rows] = np.sort(block.cumsum(1)[own, covered[rows] - 1])[own, rank[rows]]
    return levels


def covered_by(stock: pl.DataFrame, series: pl.DataFrame) -> sparse.csr_matrix:
    return matching(stock, series, [key for key in series.columns if key in stock.columns])


def _policies(series: pl.DataFrame, settings: Orders, stock: pl.DataFrame | None) -> dict[str, Floats]:
    """Each series' ordering parameters and stock.

    Each value comes from the most specific row of `stock` that states it, or else from the settings.
    """
    usual = {
        "lead_time": settings.lead_time,
        "service_level": settings.target,
        "pack_size": settings.pack_size,
    }
    found = {
        name: np.full(series.height, float(one))
        for name, one in (usual | {"on_hand": 0, "on_order": 0}).items()
    }
    if stock is None:
        return found
    pairs, breadth = covered_by(stock, series).tocoo(), stock[BREADTH].to_numpy()
    order = np.argsort(-breadth[pairs.row], kind="stable")
    for name, values in found.items():
        stated = stock[name].to_numpy()[pairs.row[order]]
        values[pairs.col[order][np.isfinite(stated)]] = stated[np.isfinite(stated)]
    return found
