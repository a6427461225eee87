"""Reconcile every window, with the method that earlier windows favour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.evaluate.metrics import wrmsse
from shelfcast.evaluate.windows import Window
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats, coalesce, observed_mean
from shelfcast.reconcile.methods import reconcile
from shelfcast.segment.classify import DORMANT

AUTO = ("bottom_up", "mint_struct", "mint_var")  # a tie goes to the earlier one


@dataclass(frozen=True)
class Reconciled:
    means: list[Floats]  # per window
    method: str  # used at the cutoff
    scores: dict[str, float]  # the backtest WRMSSE that chose it


def reconcile_windows(
    method: str, hierarchy: Hierarchy, windows: Sequence[Window], base: Sequence[Floats]
) -> Reconciled:
    methods = AUTO if method == "auto" else (method,)
    history: list[dict[str, float]] = []
    means = []
    for number, window in enumerate(windows):
        variance = _error_variance(window, windows[:number], base[:number])
        live, backtest = window.segment != DORMANT, number < len(windows) - 1
        scores = _mean_scores(history)
        method = min(scores, key=lambda name: scores[name], default=methods[0])
        tried = {
            name: reconcile(name, hierarchy.summing, base[number], live, variance)
            for name in (methods if backtest else [method])
        }
        means.append(tried[method])
        if backtest:
            history.append({name: wrmsse(window, mean) for name, mean in tried.items()})
    return Reconciled(means, method, scores)


def _mean_scores(history: Sequence[dict[str, float]]) -> dict[str, float]:
    scored = [scores for scores in history if np.isfinite(list(scores.values())).all()]
    return {name: float(np.mean([scores[name] for scores in scored])) for name in scored[0]} if scored else {}


def _error_variance(window: Window, earlier: Sequence[Window], base: Sequence[Floats]) -> Floats:
    """A few backtest errors alone are too noisy, so the history's own volatility counts for half."""
    volatility = window.squared_scale / 2
    if not earlier:
        return volatility
    errors = np.hstack([one.actual - mean for one, mean in zip(earlier, base, strict=True)])
    return (coalesce(observed_mean(errors**2), volatility) + volatility) / 2
