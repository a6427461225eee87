"""The reconcilers of hierarchicalforecast, under names that start with `hf_`.

They work on dense matrices, so they hold only small hierarchies. Where they ask for in-sample forecasts, they
get those of the earlier backtest windows.
"""

import warnings
from typing import Any

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.errors import UserError
from shelfcast.forecast.reconcile.problem import Problem

_TOP_DOWN = {
    "hf_top_down_average": "average_proportions",
    "hf_top_down_totals": "proportion_averages",
    "hf_top_down_forecast": "forecast_proportions",
}
_MINT = {
    "hf_mint_ols": "ols",
    "hf_mint_struct": "wls_struct",
    "hf_mint_var": "wls_var",
    "hf_mint_shrink": "mint_shrink",
    "hf_mint_sample": "mint_cov",
    "hf_emint": "emint",
}
# ERM's lasso variants are left out: in version 1.5.3 they do not even reproduce a bias that they were shown.
_WHOLE_MATRIX = "hf_erm", "hf_emint"  # they learn the reconciliation matrix itself, and not a covariance
LEARNING = "hf_mint_var", "hf_mint_shrink", "hf_mint_sample", *_WHOLE_MATRIX  # from earlier windows
_COPIES = 6  # of a node-by-node matrix, at the most, that the library holds at once


def require_suitable(method: str, nodes: int, windows: int, memory_gb: float) -> None:
    """Refuse, before any training, a hierarchy of live `nodes` that the library cannot hold or learn."""
    if nodes > (most := int((memory_gb * 1e9 / 8 / _COPIES) ** 0.5)):
        raise UserError(
            f"{method} builds dense matrices, and holds {most:,} nodes in {memory_gb:g} GB. This hierarchy "
            f"has {nodes:,}. Use one of Shelfcast's own methods, such as mint_shrink, list fewer `levels`, "
            "or raise `compute.memory_gb`."
        )
    if method in LEARNING and not windows:
        raise UserError(
            f"{method} learns from backtest windows, and the history is too short for one. Use `auto`."
        )


def reconcile(method: str, problem: Problem) -> Floats:
    """The bottom series. Negative values are clipped, since most of these methods know no bounds."""
    hierarchy, rows, selling = problem.hierarchy, _rows(method, problem), problem.selling
    bottom, base = np.zeros((len(selling), problem.base.shape[1])), problem.base[rows].astype(np.float64)
    own: Floats = base[-selling.sum() :]
    found = own
    if len(base) > len(own) and base.any():
        actual, fitted = _past(method, problem, rows)
        level = hierarchy.level[rows]
        tags = {hierarchy.level_names[n]: np.flatnonzero(level == n) for n in np.unique(level)}
        summing = hierarchy.summing[rows][:, selling].toarray()
        found = _call(
            method, problem, S=summing, y_hat=base, y_insample=actual, y_hat_insample=fitted, tags=tags
        )
        found = found[-len(own) :]
        if method in _WHOLE_MATRIX:  # a series that is new since the earlier windows would get nothing
            found = np.where(fitted[-len(own) :].any(1, keepdims=True), found, own)
    # A share of nothing is NaN.
    bottom[selling] = np.maximum(np.where(np.isfinite(found), found, own), 0)
    return bottom


def _rows(method: str, problem: Problem) -> Flags:
    """The live nodes. A method that needs a tree gets only the levels of the path."""
    hierarchy = problem.hierarchy
    if method not in (*_TOP_DOWN, "hf_middle_out"):
        return problem.live
    return problem.live & np.isin(hierarchy.level, [hierarchy.level_names.index(one) for one in problem.path])


def _past(method: str, problem: Problem, rows: Flags) -> tuple[Floats, Floats]:
    """Actual and forecast sales. Where the actual is unknown, the forecast stands in for it."""
    if method in LEARNING:
        assert problem.earlier is not None
        fitted = np.nan_to_num(problem.earlier[rows]).astype(np.float64)
        return fitted + np.nan_to_num(problem.residuals[rows]), fitted
    if method not in _TOP_DOWN:
        return np.zeros((rows.sum(), 1)), np.zeros((rows.sum(), 1))
    history = problem.summed(np.nan_to_num(problem.history.whole().demand[problem.hierarchy.bottom]))[rows]
    return history, history


def _call(method: str, problem: Problem, **arrays: Any) -> Floats:
    from hierarchicalforecast import methods  # slow to import

    if method == "hf_mint_sample" and arrays["y_insample"].shape[1] <= len(arrays["y_hat"]):
        method = "hf_mint_shrink"  # an early backtest window has too few residuals for a sample
    if method in _TOP_DOWN:
        reconciler = methods.TopDown(_TOP_DOWN[method])
    elif method in _MINT:
        reconciler = methods.MinTrace(_MINT[method])
    elif method == "hf_erm":
        reconciler = methods.ERM("closed")
    elif method == "hf_middle_out":
        reconciler = methods.MiddleOut(problem.middle_level, "forecast_proportions")
    else:
        reconciler = methods.BottomUp()
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(reconciler.fit_predict(**arrays)["mean"])
    except MemoryError:
        raise
    except Exception as error:  # it raises the base class
        raise UserError(
            f"hierarchicalforecast cannot reconcile this data by {method}: {error} "
            "Choose another `reconciliation`."
        ) from None
