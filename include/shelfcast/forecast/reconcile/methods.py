"""The reconciliation methods by name. Each gives the bottom series, and the other levels are their sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import LIBRARY_RECONCILIATIONS, NEURAL_RECONCILIATIONS
from shelfcast.core.errors import UserError
from shelfcast.forecast.reconcile import library, tree
from shelfcast.forecast.reconcile.covariance import Covariance, by_variance, shrunk
from shelfcast.forecast.reconcile.hiforead import hiforead
from shelfcast.forecast.reconcile.mint import mint
from shelfcast.forecast.reconcile.problem import Problem

USING_RESIDUALS = "mint_var", "mint_shrink", "mint_sample", "hiforead", *library.LEARNING
_DWARFS = 10_000  # a series this many times the median one is probably counted in other units


def reconcile(method: str, problem: Problem) -> Floats:
    """Coherent, non-negative means for every node."""
    if not problem.selling.any():
        return np.zeros(problem.base.shape)
    return problem.summed(_METHODS[method](problem.around_closures()).astype(np.float64))


def require_suitable(method: str, nodes: int, horizon: int, windows: int, memory_gb: float) -> None:
    """Refuse a `method` that cannot work on so many live `nodes`, or with so few backtest `windows`."""
    if method in LIBRARY_RECONCILIATIONS:
        library.require_suitable(method, nodes, windows, memory_gb)
    if method.endswith("mint_sample") and (residuals := windows * horizon) <= nodes:
        raise UserError(
            f"{method} needs more residuals than nodes, and the backtest gives {residuals:,} for "
            f"{nodes:,} nodes. Use mint_shrink, which needs only a few, or raise `backtest.windows`."
        )


def _mint(weighting: str, problem: Problem) -> Floats:
    live, selling = problem.live, problem.selling
    summing, rows = problem.hierarchy.summing, slice(None) if live.all() else live  # a slice copies nothing
    summing = summing if live.all() else summing[live][:, selling]
    base, residuals, volatility = problem.base[rows], problem.residuals[rows], problem.volatility[rows]
    if weighting == "var":
        covariance = by_variance(residuals, volatility)
    elif weighting == "sample" and residuals.shape[1] > len(base):
        covariance = shrunk(residuals, volatility, intensity=0)
    elif weighting in ("shrink", "sample"):  # an early backtest window has too few residuals for a sample
        covariance = shrunk(residuals, volatility)
    elif weighting == "volume":
        covariance = Covariance(summing @ _by_volume(base[-selling.sum() :].mean(1, np.float64)))
    else:
        covariance = Covariance(
            summing @ np.ones(selling.sum()) if weighting == "struct" else np.ones(len(base))
        )
    bottom = np.zeros((len(selling), base.shape[1]))
    bottom[selling] = mint(summing, base, covariance)
    return bottom


def _by_volume(volume: Floats) -> Floats:
    """The bottom series' error variances, taken as proportional to their volume.

    For a series vastly larger than the median, such as one counted in grams, the variance grows with the
    square. MinT then adjusts that series instead of spreading its errors over the others.
    """
    usual = np.median(volume[volume > 0]) if volume.any() else 1.0
    return volume * np.maximum(volume / (_DWARFS * usual), 1) + 1e-4 * usual


def _nnd(method: str, problem: Problem) -> Floats:
    from shelfcast.forecast.reconcile.nnd import disaggregate  # PyTorch is slow to import

    return disaggregate(problem, method)


_METHODS: dict[str, Callable[[Problem], Floats]] = {
    "bottom_up": lambda problem: problem.base[problem.hierarchy.bottom],
    "top_down_average": tree.top_down_average,
    "top_down_totals": tree.top_down_totals,
    "top_down_forecast": tree.top_down_forecast,
    "middle_out": tree.middle_out,
    **{
        f"mint_{name}": partial(_mint, name)
        for name in ("ols", "struct", "volume", "var", "shrink", "sample")
    },
    "hiforead": hiforead,
    **{name: partial(_nnd, name) for name in NEURAL_RECONCILIATIONS},
    **{name: partial(library.reconcile, name) for name in LIBRARY_RECONCILIATIONS},
}
