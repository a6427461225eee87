"""Prices and their effects as layouts 1 and 2 have them."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Spans
from shelfcast.forecast.structural.drivers import Response, scaled


def absolute_prices(relative: Floats, spans: Spans) -> Floats:
    """Undo `relative_price`, period by period. Each row starts at 1."""
    window, relative = max(spans.year // 2, 4), np.ascontiguousarray(relative.T, np.float64)
    found, (total, count) = np.full(relative.shape, np.nan), np.zeros((2, relative.shape[1]))
    for period, share in enumerate(relative):
        if period >= window:
            total, count = total - np.nan_to_num(gone := found[period - window]), count - np.isfinite(gone)
        found[period] = share * np.where(count > 0, total / np.maximum(count + 1 - share, 0.01), 1)
        total, count = total + np.nan_to_num(found[period]), count + np.isfinite(found[period])
    return found.T.astype(np.float32, order="C")


def driver_factors(responses: pl.DataFrame, panel: Panel) -> list[pl.Series]:
    """Layout 2's responses have one slope for each driver, on values that are clipped and centred."""
    found = []
    for name, driver in panel.known.items():
        slope, centre, low, high = (
            responses[f"{one}:{name}"].to_numpy() for one in ("slope", "centre", "low", "high")
        )
        values = scaled(driver.values[:, panel.length :], name == panel.price)
        factor = np.exp(slope * np.nan_to_num(values.clip(low, high) - centre))
        if f"labels:{name}" in responses:
            labels = responses[f"labels:{name}"].to_numpy().T
            factor *= replace(Response.unfitted("flag", values), labels=labels).of_labels(values)
        found.append(pl.Series(f"driver:{name}", np.ascontiguousarray(factor.T)))
    return found
