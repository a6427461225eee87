"""How much of a limited stock is expected to sell."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shelfcast.core.arrays import Flags, Floats, ratio

_NUDGE = 1.01


@dataclass(frozen=True)
class Stock:
    quantity: float
    each: bool  # whether each series has that quantity, or all share it
    salvage: float = 0  # what a unit that is left over brings


def sell_through(
    demand: Floats, mean: Floats, variance: Floats, counts: Flags, stock: Stock
) -> tuple[Floats, Floats]:
    """For each series, the share of its `demand` that finds stock, and the share of a little more demand.

    The arrays are series x periods, and `mean` and `variance` are those of the published forecast. Counting
    noise is independent between cells. The other errors are taken to have a correlation of 0.5.
    """
    factor, axis = ratio(demand, mean, 0), 1 if stock.each else None
    counting = np.minimum(variance, mean) * counts[:, None]
    spread = np.sqrt(variance - counting) * factor
    total, noise = demand.sum(axis), (counting * factor).sum(axis)
    shared = ((spread**2).sum(axis) + spread.sum(axis) ** 2) / 2
    sold, more = (
        expected_sales(by * total, by * noise + by**2 * shared, counts.all(), stock.quantity)
        for by in (1, _NUDGE)
    )
    shares = ratio(sold, total, 1), ratio(more - sold, (_NUDGE - 1) * total, 1)
    return np.broadcast_to(shares[0], len(demand)), np.broadcast_to(shares[1], len(demand))


def expected_sales(mean: Floats, variance: Floats, whole: bool | np.bool_, stock: float) -> Floats:
    """E[min(demand, stock)]: for a negative binomial if the units are `whole`, and otherwise for a gamma."""
    mean = np.maximum(mean, 1e-12)
    scale = np.maximum(variance / mean, 1e-6 * mean)
    shape, units = mean / scale, np.floor(stock)
    smooth = mean * special.gammainc(shape + 1, stock / scale) + stock * special.gammaincc(
        shape, stock / scale
    )
    success = 1 / np.maximum(scale, 1.001)
    size = mean * success / (1 - success)
    below = special.betainc(size + 1, units, success) if units else 0
    counted = mean * below + stock * (1 - special.betainc(size, units + 1, success))
    return np.where(whole & (scale > 0.5), counted, smooth)  # a standing order varies less than any count
