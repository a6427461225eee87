"""Rolling-origin windows: what was known at each origin, and what happened next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from shelfcast.core.arrays import Flags, Floats, Indices, coalesce, observed_mean, ratio, row_blocks
from shelfcast.core.catalog import PRESETS
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.segment.classify import DORMANT, Codes

T = TypeVar("T")
_MIN_HISTORY = 3
WINDOW_COLUMNS = "segment", "actual", "squared_scale", "absolute_scale", "weight"  # its arrays


@dataclass(frozen=True)
class Unobserved:
    """The cells of the bottom series that were out of stock, or missing, while others sold."""

    hierarchy: Hierarchy
    cells: Flags  # bottom series x horizon
    usual: Floats  # each bottom series' recent demand, as of the origin

    def observed_share(self, mean: Floats) -> Floats:
        summing, bottom = self.hierarchy.summing, coalesce(mean[self.hierarchy.bottom], self.usual[:, None])
        return (1 - ratio(summing @ (bottom * self.cells), summing @ bottom, 0)).astype(mean.dtype)


@dataclass(frozen=True)
class UnobservedElsewhere:
    """Like `Unobserved`, for nodes shared between partitions.

    Their series' forecasts are in other partitions, so the observed share is estimated from recent demand.
    """

    share: Floats  # nodes x horizon

    def observed_share(self, mean: Floats) -> Floats:
        return self.share.astype(mean.dtype)


@dataclass(frozen=True)
class Window:
    """Arrays have a row per node."""

    origin: int  # periods of history
    segment: Codes
    actual: Floats  # nodes x horizon: the sales; NaN where unobserved, and after the cutoff
    squared_scale: Floats  # the naive forecast's mean squared error since the first sale
    absolute_scale: Floats
    weight: Floats  # the node's share of its level's recent revenue, or else units
    unobserved: Unobserved | UnobservedElsewhere | None = None

    def observed_share(self, mean: Floats) -> Floats:
        """Nodes x horizon: how much of the forecast `mean` is for the cells that `actual` sums."""
        return self.unobserved.observed_share(mean) if self.unobserved else np.ones((1, 1), np.float32)

    def comparable(self, mean: Floats) -> Floats:
        """`mean` without the cells that `actual` leaves out."""
        return mean if self.unobserved is None else mean * self.observed_share(mean)


def origins(length: int, horizon: int, windows: int) -> list[int]:
    """The origins of back-to-back backtest windows, followed by the cutoff.

    The windows may cover at most half of the history. A short history still gets two if they fit, because the
    first window's accuracy is never reported.
    """
    fit = max(length // 2 // horizon, min((length - _MIN_HISTORY) // horizon, 2))
    return [length - back * horizon for back in range(min(windows, fit), -1, -1)]


def backtest_windows(dataset: Dataset, length: int) -> list[int]:
    """The `origins` for a history of that `length`, with as many windows as the settings ask for."""
    return origins(length, dataset.horizon, dataset.backtest.windows or PRESETS[dataset.preset].windows)


def evidence(per_window: Sequence[T], window: int) -> Sequence[T]:
    """The windows from which choices for `window` may be learned: those before it.

    The first has none and learns from itself, so its accuracy is never reported.
    """
    return per_window[: min(max(window, 1), len(per_window) - 1)]


def build_window(panel: Panel, hierarchy: Hierarchy, segment: Codes, origin: int) -> Window:
    """`segment` is each node's at the `origin`. The weights are shares of the level within this hierarchy."""
    window = unweighted_window(panel, hierarchy, segment, origin)
    return weighted(window, hierarchy.level, np.bincount(hierarchy.level, window.weight))


def weighted(window: Window, level: Indices, totals: NDArray[Any]) -> Window:
    """Turn an unweighted window's weights into shares of their `totals` by level."""
    return replace(window, weight=ratio(window.weight, totals[level], 0))


def unweighted_window(panel: Panel, hierarchy: Hierarchy, segment: Codes, origin: int) -> Window:
    """A window whose `weight` is still in money or units, because a level's total may span partitions."""
    bottom = hierarchy.bottom
    terms = window_terms(panel.take(bottom), segment[bottom], origin)
    missing = terms["missing"]
    sums = {name: hierarchy.summing @ terms[name] for name in ("sold", "born", "live", "missing")}
    actual = _actual(sums, terms["seen"].any(0) | _open_elsewhere(panel, origin))
    actual[bottom][~terms["seen"]] = np.nan
    unobserved = Unobserved(hierarchy, missing, terms["usual"][:, 0]) if missing.any() else None
    return _window(panel, segment, origin, actual, unobserved)


def shared_window(panel: Panel, segment: Codes, origin: int, sums: Mapping[str, Floats]) -> Window:
    """An unweighted window of the shared nodes, from the `sums` of their series' `window_terms`."""
    gaps = UnobservedElsewhere(1 - ratio(sums["lost"], sums["usual"], 0)) if sums["missing"].any() else None
    return _window(panel, segment, origin, _actual(sums, _open_elsewhere(panel, origin)), gaps)


def window_of_own_demand(panel: Panel, segment: Codes, origin: int) -> Window:
    """An unweighted window whose actuals are each node's own demand, for when its series are not loaded.

    An aggregate's actuals then include series launched after the origin.
    """
    return _window(
        panel, segment, origin, panel.demand[:, origin : origin + panel.horizon].astype(float), None
    )


def window_terms(bottom: Panel, segment: Codes, origin: int) -> dict[str, NDArray[Any]]:
    """What each series adds to its aggregates' window, as series x horizon or series x 1.

    A forecast covers the series known at its origin, so later launches are not its error.
    """
    demand = np.full((len(segment), bottom.horizon), np.nan)
    demand[:, : bottom.length - origin] = bottom.demand[:, origin : origin + bottom.horizon]
    born = (bottom.start < origin)[:, None]
    seen = np.isfinite(demand) & born
    # A planned launch that is late counts as forecast error in its aggregates. A stock-out does not.
    begun = np.isfinite(bottom.demand[:, :origin]).any(1, keepdims=True) | np.maximum.accumulate(seen, 1)
    missing = ~seen & begun & (seen.any(0) | _open_elsewhere(bottom, origin))
    usual = observed_mean(bottom.demand[:, max(origin - bottom.spans.recent, 0) : origin], 0)[:, None]
    return {
        "sold": np.where(seen, demand, 0),
        "born": born,
        "seen": seen,
        "live": seen & (segment != DORMANT)[:, None],
        "missing": missing,
        "usual": usual,
        "lost": usual * missing,
    }


def launched_sales(bottom: Panel, origin: int) -> Floats:
    """Series x horizon: the sales that a backtest window leaves out, since their series began after it."""
    sold = np.nan_to_num(bottom.demand[:, origin : origin + bottom.horizon])
    return sold * (bottom.start >= origin)[:, None]


def _open_elsewhere(panel: Panel, origin: int) -> Flags:
    """For each step: whether another partition traded."""
    found = np.zeros(panel.horizon, bool)
    if panel.trading is not None:
        found[: panel.length - origin] = panel.open_periods(slice(origin, origin + panel.horizon))
    return found


def _actual(sums: Mapping[str, Floats], traded: Flags) -> Floats:
    # If no live member was observed, the actual is unknown, even though retired members report zeros.
    unknown = (sums["born"] == 0) | ~traded | ((sums["live"] == 0) & (sums["missing"] > 0))
    return np.where(unknown, np.nan, sums["sold"])


def _window(
    panel: Panel, segment: Codes, origin: int, actual: Floats, gaps: Unobserved | UnobservedElsewhere | None
) -> Window:
    known = panel.until(origin)
    squared, absolute = np.hstack([_scales(known.demand[rows]) for rows in row_blocks(known.demand)])
    recent = (known.sales if known.revenue is None else known.revenue)[:, -panel.horizon :].sum(1, np.float64)
    return Window(origin, segment, actual, squared, absolute, np.maximum(recent, 0) * (squared > 0), gaps)


def _scales(demand: Floats) -> Floats:
    """The scales of RMSSE and MASE: the naive forecast's mean squared and absolute error since the first
    sale."""
    changes = np.abs(np.diff(demand))
    counted = np.maximum.accumulate(demand > 0, 1)[:, :-1] & np.isfinite(changes)
    changes[~counted] = 0
    return ratio([(changes**2).sum(1, np.float64), changes.sum(1, np.float64)], counted.sum(1), 0)
