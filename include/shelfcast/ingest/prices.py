"""Prices as the models see them, and what is kept of them in money."""

import numpy as np
import polars as pl

from shelfcast.panel import Floats, observed_mean, ratio, trailing_mean
from shelfcast.periods import Spans


def relative_price(price: Floats, spans: Spans) -> Floats:
    """Against its own half-year mean, so that prices compare and can be averaged."""
    return ratio(price, trailing_mean(price, _window(spans)))


def price_summary(price: Floats, length: int, spans: Spans) -> pl.DataFrame:
    """A row per series. `latest` holds the horizon, after the history that `relative_price` needs."""
    history = price[:, :length]
    return pl.DataFrame(
        {
            "lowest": np.fmin.reduce(history, 1),
            "highest": np.fmax.reduce(history, 1),
            "usual": observed_mean(history),
            "latest": price[:, max(length - _window(spans), 0) :].copy(),
        }
    )


def _window(spans: Spans) -> int:
    return max(spans.year // 2, 4)
