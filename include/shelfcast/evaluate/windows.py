"""Rolling-origin windows: what was known at each origin, and what happened next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats, Panel, ratio, row_blocks
from shelfcast.segment.classify import Codes

T = TypeVar("T")
_MIN_HISTORY = 3


@dataclass(frozen=True)
class Window:
    """Arrays have a row per node."""

    origin: int  # periods of history
    segment: Codes
    actual: Floats  # nodes x horizon; NaN where masked, and after the cutoff
    squared_scale: Floats  # the naive forecast's mean squared error since the first sale
    absolute_scale: Floats
    weight: Floats  # the node's share of its level's recent revenue, or else units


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


def build_window(panel: Panel, hierarchy: Hierarchy, segments: Codes, origin: int) -> Window:
    horizon, known = panel.horizon, panel.until(origin)
    actual = np.full((len(panel.start), horizon), np.nan)
    if arrived := min(panel.length - origin, horizon):
        # A forecast covers the series known at its origin, so later launches are not its error.
        unborn = panel.start >= origin
        launches = panel.sales[hierarchy.bottom, origin : origin + horizon] * unborn[hierarchy.bottom, None]
        actual[:, :arrived] = np.maximum(
            panel.demand[:, origin : origin + horizon] - hierarchy.summing @ launches, 0
        )
        actual[unborn] = np.nan

    squared, absolute = np.hstack([_scales(known.demand[rows]) for rows in row_blocks(known.demand)])
    recent = (known.sales if known.revenue is None else known.revenue)[:, -horizon:].sum(1, np.float64)
    recent = np.maximum(recent, 0) * (squared > 0)
    weight = ratio(recent, np.bincount(hierarchy.level, recent)[hierarchy.level], 0)
    return Window(origin, segments[:, origin - 1], actual, squared, absolute, weight)


def _scales(demand: Floats) -> Floats:
    changes = np.abs(np.diff(demand))
    counted = np.maximum.accumulate(demand > 0, 1)[:, :-1] & np.isfinite(changes)
    changes[~counted] = 0
    return ratio([(changes**2).sum(1, np.float64), changes.sum(1, np.float64)], counted.sum(1), 0)
