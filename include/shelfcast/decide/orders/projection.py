"""What becomes of a batch's stock, period by period."""

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.decide.orders.shelves import Batch


def projection(batch: Batch, units: Floats) -> dict[str, Floats]:
    """Lines x horizon, with the open orders and this one of so many `units`, but no later ones."""
    shelf, edges, slight = batch.shelf.copy(), batch.situation.clock.edges, batch.noise[:, None]
    shelf.deliver(units.astype(np.float32)[:, None], batch.cycles.arrives[0], batch.cycles.expires[0])
    found = []
    for end in edges[1:]:
        passed = shelf.until(end)
        figures = np.maximum(shelf.stock, 0), passed.short > slight, passed.lost, passed.wasted
        found.append([one.mean(1, np.float32) for one in figures])
    names = "expected_stock", "stockout_chance", "expected_lost", "expected_waste"
    return dict(zip(names, np.transpose(found, (1, 2, 0)), strict=True))


def runs_out(batch: Batch) -> Floats:
    """The first period by which the stock and the open orders have probably run out, or NaN."""
    shelf, slight = batch.shelf.copy(), batch.noise[:, None]
    short, found = np.zeros((len(batch.rows), 1), bool), np.full(len(batch.rows), np.nan)
    for period, end in enumerate(batch.situation.clock.edges[1:]):
        short = short | (shelf.until(end).short > slight)
        found[np.isnan(found) & (2 * np.count_nonzero(short, 1) > short.shape[1])] = period
        if not np.isnan(found).any():
            break
    return found
