"""Load the prices and the costs of a partition's series."""

import numpy as np

from shelfcast.artifacts.decided import model_outlook
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT
from shelfcast.artifacts.ordering import load_network, with_attributes
from shelfcast.artifacts.series import load_panel
from shelfcast.core.arrays import Floats, coalesce
from shelfcast.core.hierarchy import positions
from shelfcast.core.panel import Panel
from shelfcast.decide.money import Prices, stated_costs
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once


def load_prices(part: Partition, panel: Panel | None = None) -> Prices:
    """For the series of `model_outlook`, under the run's plan or that of another `panel`."""
    if not (name := part.run.dataset.drivers.price):
        return Prices(None, None)
    outlook, panel = model_outlook(part), panel or load_panel(part)
    planned = panel.known[name].values[:, panel.length :]
    price = outlook.of_history(planned, outlook.hierarchy.bottom, np.nan).astype(np.float64)
    if "assortment" in part.run.dataset.decisions and (new := part.read(PART_ASSORTMENT.launches)).height:
        rows = positions(new, outlook.series, outlook.series.columns)
        price[rows] = coalesce(price[rows], new["_price"].to_numpy()[:, None])
    return Prices(price, _costs(part)[:, None] if _has_costs(part.run) else None)


@once
def _has_costs(run: Run) -> bool:
    orders = run.dataset.orders
    in_terms = orders and run.has(INGEST.terms) and run.read(INGEST.terms)["cost"].count()
    return bool(run.dataset.cost or (orders and orders.cost) or in_terms)


@once
def _costs(part: Partition) -> Floats:
    """The orders' cost comes first, so that a series has one cost in all tables."""
    run, outlook = part.run, model_outlook(part)
    described = with_attributes(run, outlook.series) if isinstance(run.dataset.cost, str) else outlook.series
    stated = stated_costs(described, run.dataset)
    if not run.dataset.orders:
        return stated
    lines, _ = load_network(run, outlook.series, outlook.live[outlook.hierarchy.bottom])
    return coalesce(lines.terms["cost"].to_numpy(), stated)
