"""Reconcile every window; with `auto`, by the average of methods that earlier windows favour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.panel import Floats, observed_mean, ratio
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.combine.weights import simplex_weights
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.problem import Problem

AUTO = ("bottom_up", "mint_volume")
_RIDGE = 2.0  # the pull toward the plain average, in windows


@dataclass(frozen=True)
class Reconciled:
    means: list[Floats]  # per window
    weights: dict[str, float]  # of the methods, at the cutoff
    scores: dict[str, float]  # their backtest WRMSSE


def reconcile_windows(method: str, windows: Sequence[Window], problems: Sequence[Problem]) -> Reconciled:
    methods = AUTO if method == "auto" else (method,)
    moments: list[Floats] = []
    means, scores = [], []
    solved = in_parallel(lambda problem: [reconcile(name, problem) for name in methods], problems)
    for window, tried in zip(windows, solved, strict=True):
        weights = np.full(len(methods), 1 / len(methods))
        if moments and len(methods) > 1:
            weights = simplex_weights(np.mean(moments, 0), _RIDGE / len(moments))
        means.append(np.tensordot(weights, np.stack(tried), 1))
        if np.isfinite(score := [wrmsse(window, mean) for mean in tried]).all():
            moments.append(_moments(window, tried))
            scores.append(score)
    return Reconciled(
        means,
        dict(zip(methods, weights.tolist(), strict=True)),
        dict(zip(methods, np.mean(scores, 0).tolist(), strict=True)) if scores else {},
    )


def _moments(window: Window, tried: Sequence[Floats]) -> Floats:
    """Of the scaled errors, weighted so that w'Mw changes as the WRMSSE does."""
    errors = np.stack([window.comparable(mean) - window.actual for mean in tried])
    size = np.sqrt(observed_mean(errors**2, 0).mean(0) * window.squared_scale)
    flat = (np.nan_to_num(errors) * np.sqrt(ratio(window.weight, size, 0))[:, None]).reshape(len(tried), -1)
    return flat @ flat.T
