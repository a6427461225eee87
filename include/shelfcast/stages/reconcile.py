"""Make the means add up, and find their variances."""

from collections.abc import Sequence

import numpy as np

from shelfcast.core.catalog import NEURAL_RECONCILIATIONS
from shelfcast.core.panel import Floats
from shelfcast.forecast.evaluate.windows import evidence
from shelfcast.forecast.reconcile.choose import Reconciled, reconcile_windows
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.uncertainty.predictive import predictives
from shelfcast.runtime.decided import predictive_frame
from shelfcast.runtime.loaders import (
    load_baselines,
    load_hierarchy,
    load_means,
    load_panel,
    load_windows,
    load_zeros,
    means_frame,
)
from shelfcast.runtime.run import Output, Run, stage
from shelfcast.runtime.training.disaggregation import load_networks


@stage
def reconcile(run: Run) -> Output:
    dataset, hierarchy, windows = run.dataset, load_hierarchy(run), load_windows(run)
    method, settings = dataset.reconciliation if dataset.keys else "bottom_up", dataset.uncertainty
    result = reconcile_windows(method, windows, problems(run, load_means(run, "combine"), method))
    known = load_panel(run), hierarchy, windows, result.means, load_baselines(run)
    (predictive,) = predictives(*known, [len(windows) - 1], settings.method)
    reason = _reason(method, result, len(windows) - 1) if dataset.keys else "not needed for a single series"
    return Output(
        reason,
        files={"means": means_frame(result.means), "predictive": predictive_frame(predictive)},
        summary={
            "method": method,
            "reason": reason,
            "weights": result.weights,
            "backtest_wrmsse": result.scores,
        },
    )


def problems(run: Run, base: Sequence[Floats], method: str) -> list[Problem]:
    """One for each window."""
    dataset, panel, windows = run.dataset, load_panel(run), load_windows(run)
    errors = [window.actual - window.comparable(mean) for window, mean in zip(windows, base, strict=True)]
    residuals = np.hstack(errors)
    return [
        Problem(
            hierarchy=load_hierarchy(run),
            history=panel.until(window.origin),
            base=base[n],
            live=window.segment != DORMANT,
            residuals=residuals[:, : len(evidence(errors, n)) * panel.horizon],
            volatility=window.squared_scale / 2,
            zeros=load_zeros(run)[n],
            path=dataset.tree_path,
            middle=dataset.tree_middle,
            networks={method: load_networks(run, method, window.origin)}
            if method in NEURAL_RECONCILIATIONS
            else {},
        )
        for n, window in enumerate(windows)
    ]


def _reason(method: str, result: Reconciled, windows: int) -> str:
    if len(result.weights) == 1:
        return method
    mix = " + ".join(f"{weight:.0%} {name}" for name, weight in result.weights.items())
    if not result.scores:
        return f"{mix}, since there is no backtest to judge by"
    scores = " and ".join(f"{score:.3f}" for score in result.scores.values())
    return f"{mix}, which scored WRMSSE {scores} alone in {windows} backtest windows"
