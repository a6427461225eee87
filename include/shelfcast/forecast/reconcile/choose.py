"""Reconcile every window.

With `auto`, average several methods, weighted by their errors in earlier windows.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from shelfcast.core.arrays import Floats, observed_mean, ratio, row_blocks
from shelfcast.forecast.combine.weights import simplex_weights
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.problem import Problem

AUTO = ("bottom_up", "mint_volume")
_RIDGE = 8.0  # shrinkage toward equal weights; it is divided by the number of earlier windows


class Scores(TypedDict):
    """How the methods did in one window. It is JSON, since each window has a task of its own."""

    wrmsse: list[float]
    moments: list[list[float]]


def candidates(method: str) -> tuple[str, ...]:
    return AUTO if method == "auto" else (method,)


def try_methods(method: str, window: Window, problem: Problem) -> tuple[list[Floats], Scores | None]:
    """The forecast of each of the `candidates`, and their scores if the window has sales to score against."""
    tried = [reconcile(name, problem) for name in candidates(method)]
    if not np.isfinite(scores := [wrmsse(window, mean) for mean in tried]).all():
        return tried, None
    return tried, Scores(wrmsse=scores, moments=_moments(window, tried).tolist())


def method_weights(method: str, scores: Sequence[Scores | None]) -> list[list[float]]:
    """For each window, the weights of the `candidates`, from the `scores` of the windows before it."""
    count, weights = len(candidates(method)), []
    for number in range(len(scores)):
        moments = [one["moments"] for one in scores[:number] if one]
        if moments and count > 1:
            weights.append(simplex_weights(np.mean(moments, 0), _RIDGE / len(moments)).tolist())
        else:
            weights.append([1 / count] * count)
    return weights


def mixed(weights: Sequence[float], tried: Sequence[Floats]) -> Floats:
    return np.tensordot(np.array(weights), np.stack(tried), 1)


def _moments(window: Window, tried: Sequence[Floats]) -> Floats:
    """The methods' error cross-product matrix M, scaled so that w'Mw tracks the WRMSSE of the mix w."""
    comparable, moments = [window.comparable(mean) for mean in tried], np.zeros((len(tried), len(tried)))
    for rows in row_blocks(window.actual):
        errors = np.stack([mean[rows] - window.actual[rows] for mean in comparable])
        size = np.sqrt(observed_mean(errors**2, 0).mean(0) * window.squared_scale[rows])
        weighted = np.nan_to_num(errors) * np.sqrt(ratio(window.weight[rows], size, 0))[:, None]
        flat = weighted.reshape(len(tried), -1)
        moments += flat @ flat.T
    return moments
