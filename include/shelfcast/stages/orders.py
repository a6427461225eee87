"""Work out what to order of each series."""

import numpy as np
import polars as pl

from shelfcast.decide.orders import BREADTH, covered_by, order_table
from shelfcast.runtime.decided import final_outlook
from shelfcast.runtime.partition import Partition, partitions
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.runtime.steps import per_partition, recorded

_POLICIES = "orders/policies"


@recorded(_POLICIES)
def rank_policies(run: Run) -> Output:
    """Count the series that each row of the stock file covers, over all partitions.

    Where two rows cover a series, the one that covers fewer series wins.
    """
    assert run.dataset.orders
    if not run.dataset.orders.stock:
        return Output()
    stock = run.read("ingest", "stock")
    breadth = np.sum(
        [covered_by(stock, _live_series(part)).getnnz(1) for part in partitions(run, shared=False)], 0
    )
    return Output(files={"stock": stock.with_columns(pl.Series(BREADTH, breadth, pl.Int64))})


@per_partition("orders", shared=False)
def work_out(part: Partition) -> Output:
    dataset, outlook, series = part.run.dataset, final_outlook(part), _live_series(part)
    assert dataset.orders
    bottom, stock = (
        outlook.hierarchy.bottom,
        part.run.read(_POLICIES, "stock") if dataset.orders.stock else None,
    )
    predictive = outlook.predictive.take(bottom.start + np.flatnonzero(outlook.live[bottom]))
    drawing = dataset.uncertainty.paths, dataset.seed, int(part.name)
    table, uncounted = order_table(series, predictive, dataset.orders, stock, drawing), 0
    if stock is not None and stock["on_hand"].count():
        uncounted = series.height - len(np.unique(covered_by(stock.drop_nulls("on_hand"), series).indices))
    units, lines = float(table["order_quantity"].sum()), int((table["order_quantity"] > 0).sum())
    return Output(files={"orders": table}, summary={"units": units, "series": lines, "uncounted": uncounted})


@recorded("orders")
def total(run: Run) -> Output:
    summaries = [part.summary("orders") for part in partitions(run, shared=False)]
    found = {name: sum(one[name] for one in summaries) for name in summaries[0]}
    if found["uncounted"]:
        uncounted = f"{found['uncounted']:,}"
        progress.warning("warning: %s series have no `on_hand`, and are taken to have no stock", uncounted)
    return Output(f"{found['units']:,.0f} units of {found['series']:,} series", summary=found)


def _live_series(part: Partition) -> pl.DataFrame:
    outlook = final_outlook(part)
    return outlook.series[np.flatnonzero(outlook.live[outlook.hierarchy.bottom])]
