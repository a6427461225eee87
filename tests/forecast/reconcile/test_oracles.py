"""Against hierarchicalforecast, and a general solver for the constrained problem."""

import numpy as np
import pytest
from hierarchicalforecast import methods as library
from scipy.optimize import nnls

from shelfcast.forecast.reconcile.covariance import Covariance, by_variance, shrunk
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.mint import mint
from tests.forecast.reconcile.problems import CROSSED, TREE, random_problem
from tests.shop import flat_hierarchy

ORACLES = {
    "bottom_up": library.BottomUp(),
    "top_down_average": library.TopDown("average_proportions"),
    "top_down_totals": library.TopDown("proportion_averages"),
    "top_down_forecast": library.TopDown("forecast_proportions"),
    "middle_out": library.MiddleOut("category", "forecast_proportions"),
    "mint_ols": library.MinTrace("ols"),
    "mint_struct": library.MinTrace("wls_struct"),
    "mint_var": library.MinTrace("wls_var"),
    "mint_shrink": library.MinTrace("mint_shrink"),
    "mint_sample": library.MinTrace("mint_cov"),
}


@pytest.mark.parametrize("method", ORACLES)
@pytest.mark.parametrize("seed", [0, 4, 5])
def test_it_equals_hierarchicalforecast(method, seed):
    is_mint = method.startswith("mint")
    problem = random_problem(
        seed, CROSSED if is_mint else TREE, 300 if method == "mint_sample" else 12, False
    )
    hierarchy = problem.hierarchy
    history = problem.residuals if is_mint else problem.history.whole().demand.astype(float)
    expected = ORACLES[method].fit_predict(
        S=hierarchy.summing.toarray(),
        y_hat=problem.base,
        y_insample=history,
        y_hat_insample=np.zeros(history.shape),
        tags={name: np.flatnonzero(hierarchy.level == n) for n, name in enumerate(hierarchy.level_names)},
    )
    np.testing.assert_allclose(reconcile(method, problem), expected["mean"], rtol=1e-6)


def constrained_optimum(summing, base, covariance):
    low_rank = 0 if covariance.factor is None else covariance.factor @ covariance.factor.T
    root = np.linalg.cholesky(np.linalg.inv(np.diag(covariance.diagonal) + low_rank)).T
    return np.column_stack([nnls(root @ summing, root @ step)[0] for step in base.T])


@pytest.mark.parametrize("orders_of_magnitude", [0, 6])
def test_descent_finds_the_constrained_optimum_without_factorising(orders_of_magnitude, monkeypatch):
    monkeypatch.setattr("shelfcast.forecast.reconcile.mint.Constraints", None)
    monkeypatch.setattr("shelfcast.forecast.reconcile.descent._CELLS", 20)  # the steps, together and apart
    held = 0
    for seed in range(25):
        problem, rng = random_problem(seed), np.random.default_rng(seed)
        summing = problem.hierarchy.summing
        covariance = Covariance(summing @ 10 ** rng.uniform(0, orders_of_magnitude, summing.shape[1]))
        found = mint(summing, problem.base, covariance)
        np.testing.assert_allclose(found, constrained_optimum(summing, problem.base, covariance), atol=1e-6)
        held += (found == 0).sum()
    assert held > 25


@pytest.mark.parametrize("estimate", [by_variance, shrunk, lambda *given: shrunk(*given, intensity=0.05)])
@pytest.mark.parametrize("without", ["_JOINT_PIVOTS", "_pivot"])
def test_pivoting_finds_the_constrained_optimum(estimate, without, monkeypatch):
    monkeypatch.setattr(f"shelfcast.forecast.reconcile.mint.{without}", 0)  # each way to pivot, alone
    monkeypatch.setattr("shelfcast.forecast.reconcile.descent._WORST_CONDITION", 0)
    clipping_differs = 0
    for seed in range(25):
        problem = random_problem(seed)
        summing, covariance = problem.hierarchy.summing, estimate(problem.residuals, problem.volatility)
        expected = constrained_optimum(summing, problem.base, covariance)
        np.testing.assert_allclose(mint(summing, problem.base, covariance), expected, atol=1e-6)
        clipped = np.maximum(mint(summing, problem.base, covariance, negatives=True), 0)
        clipping_differs += not np.allclose(clipped, expected, atol=1e-3)
    assert clipping_differs > 10


def test_shrinkage_needs_no_node_by_node_matrix():
    """It would take 320 GB."""
    summing, rng = flat_hierarchy(200_000).summing, np.random.default_rng(0)
    base = np.vstack([[220_000.0], np.ones((200_000, 1))])
    covariance = shrunk(summing @ rng.normal(size=(200_000, 6)) + rng.normal(size=(200_001, 6)), base[:, 0])
    assert 200_000 < mint(summing, base, covariance).sum() < 220_000
