"""Summarise prices, and tell a shelf price from one that is revenue over units."""

import warnings

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from shelfcast.core.arrays import Flags, Floats, observed_mean, ratio

_COMPARED, _SETTLED = 52, 12  # periods
_CLEAR = 6  # median moves, which is four standard deviations


def price_summary(price: Floats, length: int) -> pl.DataFrame:
    """The range and the mean of each series' prices."""
    history = price[:, :length]
    return pl.DataFrame(
        {
            "lowest": np.fmin.reduce(history, 1),
            "highest": np.fmax.reduce(history, 1),
            "usual": observed_mean(history),
        }
    )


def looks_paid(price: Floats, units: Floats) -> Flags:
    """Whether each series' price is its revenue over its units, and so gives its sales away.

    Such a price changes in nearly every period. Some shelf prices do too, so it must also make whole cents
    only when multiplied by the units, or foretell them better than counting noise allows.
    """
    units = units[:, -_COMPARED:].astype(np.float64)
    price = np.where(units > 0, price[:, -_COMPARED:].astype(np.float64), np.nan)
    changes = np.diff(np.log(price))
    pairs = np.isfinite(changes).sum(1)
    restless = (pairs >= _COMPARED // 4) & ((np.abs(changes) > 1e-3).sum(1) > 0.8 * pairs)
    is_quotient = (_in_cents(price * units) > 0.9) & (_in_cents(price) < 0.5)
    # A shelf price by the ounce is a quotient too, but it comes back to the same few values.
    is_quotient &= (np.diff(np.sort(price, 1)) == 0).sum(1) < 0.2 * pairs
    # Twice the root of a count has a variance of 1 or more, and so its change has 2.
    moves = np.where(np.isfinite(changes), 2 * np.diff(np.sqrt(units)), np.nan)
    whole, covariance = observed_mean(moves**2), observed_mean(moves * changes)
    left = whole - ratio(covariance**2, observed_mean(changes**2))
    foretells = (left < 0.8) & (left < 0.3 * whole) & (units == units.round()).all(1)
    return restless & (is_quotient | foretells)


def _in_cents(amounts: Floats) -> Floats:
    """The share that are whole cents, of those small enough for a 32-bit float to tell."""
    cents = np.where(amounts < 5000, 100 * amounts, np.nan)
    return observed_mean(
        np.where(np.isnan(cents), np.nan, np.abs(cents - cents.round()) < 2e-7 * cents + 1e-4)
    )


def shelf_price(paid: Floats) -> Floats:
    """Estimate it as the median of the last prices, except where the price has clearly left that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stretches without a price
        earlier = np.pad(paid, ((0, 0), (_SETTLED, 0)), constant_values=np.nan)[:, :-1]
        usual = np.nanmedian(sliding_window_view(earlier, _SETTLED, 1), 2)
        moves = np.abs(np.log(paid / usual))
        return np.where(moves < _CLEAR * np.nanmedian(moves, 1, keepdims=True), usual, paid)
