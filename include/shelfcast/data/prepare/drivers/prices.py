"""Prices as the models see them, and what is kept of them in money."""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, observed_mean, ratio, trailing_mean
from shelfcast.core.periods import Spans

_COMPARED = 52  # periods


def relative_price(price: Floats, spans: Spans) -> Floats:
    """The price over its trailing half-year mean, so that items compare and can be averaged."""
    return ratio(price, trailing_mean(price, _window(spans)))


def price_summary(price: Floats, length: int, spans: Spans) -> pl.DataFrame:
    """Each series' prices in money. `latest` has the horizon and the history that `relative_price` needs."""
    history = price[:, :length]
    return pl.DataFrame(
        {
            "lowest": np.fmin.reduce(history, 1),
            "highest": np.fmax.reduce(history, 1),
            "usual": observed_mean(history),
            "latest": price[:, max(length - _window(spans), 0) :].copy(),
        }
    )


def looks_paid(price: Floats) -> Flags:
    """Whether each series' price changes nearly every period, which suggests revenue over units."""
    changes = np.abs(np.diff(np.log(price[:, -_COMPARED:])))
    pairs = np.isfinite(changes).sum(1)
    return (pairs >= _COMPARED // 4) & ((changes > 1e-3).sum(1) > 0.8 * pairs)


def _window(spans: Spans) -> int:
    return max(spans.year // 2, 4)
