"""Rolling-origin windows: what was known at each origin, and what happened next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Flags, Floats, Panel, coalesce, observed_mean, ratio, row_blocks
from shelfcast.forecast.segment.classify import DORMANT, Codes

T = TypeVar("T")
_MIN_HISTORY = 3


@dataclass(frozen=True)
class Unobserved:
    """The cells of the bottom series that were out of stock, or not recorded, while others sold."""

    hierarchy: Hierarchy
    cells: Flags  # bottom series x horizon
    usual: Floats  # each bottom series' recent demand, as of the origin


@dataclass(frozen=True)
class Window:
    """Arrays have a row per node."""

    origin: int  # periods of history
    segment: Codes
    actual: Floats  # nodes x horizon: sales that happened. NaN where there are none, and after the cutoff
    squared_scale: Floats  # the naive forecast's mean squared error since the first sale
    absolute_scale: Floats
    weight: Floats  # the node's share of its level's recent revenue, or else units
    unobserved: Unobserved | None = None

    def observed_share(self, mean: Floats) -> Floats:
        """Nodes x horizon: how much of the forecast `mean` is for the cells that `actual` sums."""
        if (gaps := self.unobserved) is None:
            return np.ones((1, 1), np.float32)
        summing, bottom = gaps.hierarchy.summing, coalesce(mean[gaps.hierarchy.bottom], gaps.usual[:, None])
        return (1 - ratio(summing @ (bottom * gaps.cells), summing @ bottom, 0)).astype(mean.dtype)

    def comparable(self, mean: Floats) -> Floats:
        """`mean` without the cells that `actual` leaves out."""
        return mean if self.unobserved is None else mean * self.observed_share(mean)


def origins(length: int, horizon: int, windows: int) -> list[int]:
    """Back-to-back backtest windows, then the cutoff. Two windows may take up most of a short
    history, because accuracy can only be reported from two; more may take up only half."""
    fit = max(length // 2 // horizon, min((length - _MIN_HISTORY) // horizon, 2))
    return [length - back * horizon for back in range(min(windows, fit), -1, -1)]


def evidence(per_window: Sequence[T], window: int) -> Sequence[T]:
    """The windows from which choices for `window` may be learned: those before it.

    The first has none and learns from itself, so its accuracy is never reported.
    """
    return per_window[: min(max(window, 1), len(per_window) - 1)]


def build_window(panel: Panel, hierarchy: Hierarchy, segment: Codes, origin: int) -> Window:
    """`segment` is each node's at the `origin`."""
    horizon, known = panel.horizon, panel.until(origin)
    actual, unobserved = _sold(panel, hierarchy, segment, origin)
    squared, absolute = np.hstack([_scales(known.demand[rows]) for rows in row_blocks(known.demand)])
    recent = (known.sales if known.revenue is None else known.revenue)[:, -horizon:].sum(1, np.float64)
    recent = np.maximum(recent, 0) * (squared > 0)
    weight = ratio(recent, np.bincount(hierarchy.level, recent)[hierarchy.level], 0)
    return Window(origin, segment, actual, squared, absolute, weight, unobserved)


def _sold(
    panel: Panel, hierarchy: Hierarchy, segment: Codes, origin: int
) -> tuple[Floats, Unobserved | None]:
    """A forecast covers the series known at its origin, so later launches are not its error."""
    bottom, summing = hierarchy.bottom, hierarchy.summing
    demand = np.full((summing.shape[1], panel.horizon), np.nan)
    demand[:, : panel.length - origin] = panel.demand[bottom, origin : origin + panel.horizon]
    born = (panel.start[bottom] < origin)[:, None]
    seen = np.isfinite(demand) & born
    # A planned launch that has not come yet is an error of its aggregates, unlike a stock-out.
    begun = np.isfinite(panel.demand[bottom, :origin]).any(1, keepdims=True) | np.maximum.accumulate(seen, 1)
    missing, live = ~seen & begun & seen.any(0), (segment[bottom] != DORMANT)[:, None]
    actual = summing @ np.where(seen, demand, 0)
    actual[(summing @ born == 0) | ~seen.any(0)] = actual[bottom][~seen] = np.nan
    if not missing.any():
        return actual, None
    # The zeros of retired members are no evidence about a node whose others all went unobserved.
    actual[(summing @ (seen & live) == 0) & (summing @ missing > 0)] = np.nan
    recent = panel.demand[bottom, max(origin - panel.spans.recent, 0) : origin]
    return actual, Unobserved(hierarchy, missing, observed_mean(recent, 0))


def _scales(demand: Floats) -> Floats:
    changes = np.abs(np.diff(demand))
    counted = np.maximum.accumulate(demand > 0, 1)[:, :-1] & np.isfinite(changes)
    changes[~counted] = 0
    return ratio([(changes**2).sum(1, np.float64), changes.sum(1, np.float64)], counted.sum(1), 0)
