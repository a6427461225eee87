"""Forecast combination: weights per demand class and level, or per series, fitted to backtest errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.config.forecasting import Combination
from shelfcast.forecast.combine.weights import Errors, choose_weights
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT

_POOL_STRENGTH = 20  # a level needs this many node-windows to count as much as its whole segment
_SALES_FOR_OWN_WEIGHTS = 12  # backtest periods with a sale
_MOST_OWN_WEIGHTS = 200  # series per class and level


@dataclass(frozen=True)
class Blend:
    mean: Floats  # nodes x horizon
    weights: Floats  # nodes x models

    @classmethod
    def of(cls, candidates: Floats, weights: Floats) -> Self:
        return cls(np.einsum("nm,mnh->nh", weights, np.nan_to_num(candidates)), weights)


@dataclass(frozen=True)
class _Misses:
    """How some models fared on a segment. Arrays have a row per node-window."""

    misses: Floats  # rows x models x horizon, scaled like RMSSE
    totals: Floats  # rows x models: the miss of the horizon's total, as a share of it
    importance: Floats
    node: Indices
    sales: Indices  # periods with a sale

    def errors(self, weight: Floats) -> Errors:
        rows = np.flatnonzero(weight)
        return Errors(self.misses[rows], self.totals[rows], weight[rows])


def blend(
    candidates: Floats,
    segment: Indices,
    level: Indices,
    windows: Sequence[Window],
    backtests: Sequence[Floats],
    settings: Combination,
    seed: int = 0,
    trust: Sequence[float] | None = None,
) -> Blend:
    """Combine the candidates with weights fitted to their errors in the backtest `windows`.

    `candidates` and each of `backtests` are models x nodes x horizon, NaN where a model did not run. `trust`
    holds the models' relative prior weights.
    """
    offered = np.isfinite(candidates[:, :, 0]).T
    trusted = offered * (1.0 if trust is None or settings.method == "average" else np.array(trust))
    weights = ratio(trusted, trusted.sum(1, keepdims=True), 0)
    # Group the nodes that have the same segment and the same set of candidate models.
    _, first, group = np.unique(offered @ 2.0 ** np.arange(len(candidates)) * 8 + segment, True, True)
    for number, node in enumerate(first if windows else ()):
        members, models = group == number, np.flatnonzero(offered[node])
        if segment[node] == DORMANT or len(models) < 2:
            continue
        past, prior = _misses(segment[node], models, level, windows, backtests), weights[node, models]
        # Shrinkage falls with the number of windows, not of rows: the errors of series in one window are
        # correlated, so more series add little evidence.
        choose = partial(
            choose_weights, settings.method, prior=prior, ridge=settings.shrinkage / len(windows), seed=seed
        )
        pooled, pooled_count = _normalised(past.importance)
        for one in np.unique(level[members]) if pooled_count else ():
            own, count = _normalised(past.importance * (level[past.node] == one))
            mixed = (count * own + _POOL_STRENGTH * pooled) / (count + _POOL_STRENGTH)
            errors = past.errors(mixed)
            weights[np.ix_(members & (level == one), models)] = choose(errors)
            for series in _well_known(past, members & (level == one)) if settings.per_series else ():
                errors = past.errors(_normalised(1.0 * (past.node == series))[0])
                weights[series, models] = choose(errors)
    return Blend.of(candidates, weights)


def _misses(
    code: int, models: Indices, level: Indices, windows: Sequence[Window], backtests: Sequence[Floats]
) -> _Misses:
    parts = []
    for window, forecasts in zip(windows, backtests, strict=True):
        ran = np.isfinite(forecasts[models, :, 0]).all(0) & np.isfinite(window.actual).any(1)
        rows = np.flatnonzero(ran & (window.segment == code) & (window.squared_scale > 0))
        actual = window.actual[rows]
        miss = np.nan_to_num(forecasts[np.ix_(models, rows)] - actual).swapaxes(0, 1)
        # The floor gives some weight to series without recent sales, since their forecasts also count in the
        # aggregates.
        floor = ratio(np.bincount(level, window.weight), np.bincount(level), 0)[level[rows]]
        parts.append(
            (
                miss / np.sqrt(window.squared_scale[rows])[:, None, None],
                ratio(miss.sum(2), np.nansum(actual, 1, keepdims=True), 0),
                window.weight[rows] + 0.1 * floor + 1e-12,
                rows,
                (actual > 0).sum(1),
            )
        )
    return _Misses(*map(np.concatenate, zip(*parts, strict=True)))


def _normalised(weight: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the effective number of rows."""
    return ratio(weight, weight.sum(), 0), float(ratio(weight.sum() ** 2, (weight**2).sum(), 0))


def _well_known(past: _Misses, members: Flags) -> Indices:
    """The most important `members` among those with enough backtest sales to fit weights of their own."""
    sales, importance = (np.bincount(past.node, one, len(members)) for one in (past.sales, past.importance))
    enough = np.flatnonzero(members & (sales >= _SALES_FOR_OWN_WEIGHTS))
    return enough[np.argsort(-importance[enough], kind="stable")[:_MOST_OWN_WEIGHTS]]
