"""Work out what to order of each series."""

import numpy as np

from shelfcast.core.hierarchy import matching
from shelfcast.decide.orders import order_table
from shelfcast.runtime.decided import final_outlook
from shelfcast.runtime.run import Output, Run, progress, stage


@stage
def orders(run: Run) -> Output:
    dataset, outlook = run.dataset, final_outlook(run)
    assert dataset.orders
    bottom = outlook.hierarchy.bottom
    live = np.flatnonzero(outlook.live[bottom])
    series, stock = outlook.series[live], run.read("ingest", "stock") if dataset.orders.stock else None
    predictive = outlook.predictive.take(bottom.start + live)
    table = order_table(series, predictive, dataset.orders, stock, dataset.uncertainty.paths, dataset.seed)
    uncounted = 0
    if stock is not None and stock["on_hand"].count():
        uncounted = series.height - len(
            np.unique(matching(stock.drop_nulls("on_hand"), series, dataset.keys).indices)
        )
    if uncounted:
        progress.warning(
            "warning: %s series have no `on_hand`, and are taken to have no stock", f"{uncounted:,}"
        )
    units, lines = float(table["order_quantity"].sum()), int((table["order_quantity"] > 0).sum())
    return Output(
        f"{units:,.0f} units of {lines:,} series",
        files={"orders": table},
        summary={"units": units, "series": lines, "uncounted": uncounted},
    )
