"""Weights by constrained least squares on backtest errors, for each segment and level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from shelfcast.evaluate.windows import Window
from shelfcast.panel import Flags, Floats, Indices, ratio
from shelfcast.segment.classify import DORMANT

_POOL_STRENGTH = 20  # a level needs this many node-windows to count as much as its whole segment
_RIDGE = 2.0  # the pull toward equal weights, in node-windows


@dataclass(frozen=True)
class Blend:
    mean: Floats  # nodes x horizon
    weights: Floats  # nodes x models


def blend(
    candidates: Floats,
    segment: Indices,
    level: Indices,
    windows: Sequence[Window],
    backtests: Sequence[Floats],
) -> Blend:
    """`candidates` and each of `backtests` are models x nodes x horizon, NaN where a model did not run."""
    offered = np.isfinite(candidates[:, :, 0]).T
    weights = np.zeros(offered.shape)
    groups = np.column_stack([segment, offered])
    for code, *ran in np.unique(groups[segment != DORMANT], axis=0):
        members, models = (groups == [code, *ran]).all(1), np.flatnonzero(ran)
        errors, importance, where = _errors(code, models, level, windows, backtests)
        pooled, pooled_count = _moments(errors, importance, np.ones(len(where), bool))
        for one in np.unique(level[members]):
            own, count = _moments(errors, importance, where == one)
            moments = (count * own + _POOL_STRENGTH * pooled) / (count + _POOL_STRENGTH)
            ridge = _RIDGE / (count + min(pooled_count, _POOL_STRENGTH) + 1e-3)
            weights[np.ix_(members & (level == one), models)] = simplex_weights(moments, ridge)
    return Blend(np.einsum("nm,mnh->nh", weights, np.nan_to_num(candidates)), weights)


def simplex_weights(moments: Floats, ridge: float) -> Floats:
    """Non-negative weights that sum to one and minimise w'Mw, pulled toward equal by `ridge`."""
    size = len(moments)
    # Scaled by how much the models disagree, since the noise they all share cannot be weighted away.
    disagreement = max(np.trace(moments) / size - moments.mean(), 1e-9)
    values, vectors = np.linalg.eigh(moments + ridge * disagreement * np.eye(size))
    root = np.sqrt(np.maximum(values, 0) / values.max())[:, None] * vectors.T
    # Along any direction the best scale is free, so a soft sum-to-one row and a rescaling are exact.
    weights, _ = nnls(np.vstack([root, np.ones(size)]), np.append(np.zeros(size), 1))
    return weights / weights.sum()


def _errors(
    code: int, models: Indices, level: Indices, windows: Sequence[Window], backtests: Sequence[Floats]
) -> tuple[Floats, Floats, Indices]:
    """Scaled errors (models x node-windows x horizon), with each node-window's weight and level."""
    horizon = backtests[0].shape[2] if backtests else 0
    errors, importance, where = [np.empty((len(models), 0, horizon))], [np.empty(0)], [level[:0]]
    for window, forecasts in zip(windows, backtests, strict=True):
        ran = np.isfinite(forecasts[models, :, 0]).all(0) & np.isfinite(window.actual).any(1)
        rows = np.flatnonzero(ran & (window.segment == code) & (window.squared_scale > 0))
        miss = np.nan_to_num(forecasts[np.ix_(models, rows)] - window.actual[rows])
        errors.append(miss / np.sqrt(window.squared_scale[rows])[:, None])
        # The floor gives a voice to series that sold nothing lately: their forecasts add up too.
        floor = ratio(np.bincount(level, window.weight), np.bincount(level), 0)[level[rows]]
        importance.append(window.weight[rows] + 0.1 * floor + 1e-12)
        where.append(level[rows])
    return np.concatenate(errors, 1), np.concatenate(importance), np.concatenate(where)


def _moments(errors: Floats, importance: Floats, chosen: Flags) -> tuple[Floats, float]:
    """The weighted second moments of the chosen errors, and their effective number."""
    weight, errors = importance[chosen], errors[:, chosen]
    if not len(weight):
        return np.zeros((len(errors), len(errors))), 0.0
    flat = (errors * np.sqrt(weight / weight.sum())[:, None]).reshape(len(errors), -1)
    return flat @ flat.T, float(weight.sum() ** 2 / (weight**2).sum())
