"""Every method by name. Each gives the bottom series, and the other levels are their sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from shelfcast.catalog import NEURAL_RECONCILIATIONS
from shelfcast.errors import UserError
from shelfcast.panel import Floats
from shelfcast.reconcile import tree
from shelfcast.reconcile.covariance import Covariance, by_variance, shrunk
from shelfcast.reconcile.hiforead import hiforead
from shelfcast.reconcile.mint import mint
from shelfcast.reconcile.problem import Problem


def reconcile(method: str, problem: Problem) -> Floats:
    """Coherent, non-negative means for every node."""
    if not problem.selling.any():
        return np.zeros(problem.base.shape)
    return problem.summed(_METHODS[method](problem).astype(np.float64))


def require_sample(residuals: int, nodes: int) -> None:
    if residuals <= nodes:
        raise UserError(
            f"mint_sample needs more residuals than nodes, and the backtest gives {residuals:,} for "
            f"{nodes:,} nodes. Use mint_shrink, which needs only a few, or raise `backtest.windows`."
        )


def _mint(weighting: str, problem: Problem) -> Floats:
    live, selling = problem.live, problem.selling
    summing, base = problem.hierarchy.summing[live][:, selling], problem.base[live]
    residuals, volatility = problem.residuals[live], problem.volatility[live]
    if weighting == "var":
        covariance = by_variance(residuals, volatility)
    elif weighting == "sample" and residuals.shape[1] > len(base):
        covariance = shrunk(residuals, volatility, intensity=0)
    elif weighting in ("shrink", "sample"):  # an early backtest window has too few residuals for a sample
        covariance = shrunk(residuals, volatility)
    elif weighting == "volume":
        volume = base[-selling.sum() :].mean(1, np.float64)
        covariance = Covariance(summing @ (volume + 1e-4 * volume.mean() + 1e-12))
    else:
        covariance = Covariance(
            summing @ np.ones(selling.sum()) if weighting == "struct" else np.ones(len(base))
        )
    bottom = np.zeros((len(selling), base.shape[1]))
    bottom[selling] = mint(summing, base, covariance)
    return bottom


def _nnd(method: str, problem: Problem) -> Floats:
    from shelfcast.reconcile.nnd import disaggregate  # PyTorch is slow to import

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
}
