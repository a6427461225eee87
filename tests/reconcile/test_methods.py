import numpy as np
import polars as pl
import pytest

from shelfcast.catalog import RECONCILIATIONS
from shelfcast.hierarchy import Hierarchy
from shelfcast.reconcile.choose import reconcile_windows
from shelfcast.reconcile.methods import reconcile
from tests.data import flat_hierarchy, make_window

SERIES = pl.DataFrame([(s, i) for s in "abc" for i in "wxyz"], ["store", "item"], orient="row")
CROSSED = Hierarchy.build(
    SERIES, {"total": [], "store": ["store"], "item": ["item"], "both": ["store", "item"]}
)
S = CROSSED.summing
LIVE, ONES = np.ones(20, bool), np.ones(20)
every_method = pytest.mark.parametrize("method", [name for name in RECONCILIATIONS if name != "auto"])


@pytest.mark.parametrize("method", ["mint_ols", "mint_struct", "mint_var"])
def test_mint_equals_the_textbook_formula(method):
    rng, dense = np.random.default_rng(0), S.toarray()
    base, variance = S @ rng.uniform(50, 100, (12, 3)) + rng.normal(0, 5, (20, 3)), rng.uniform(1, 9, 20)
    precision = np.diag(1 / {"mint_ols": ONES, "mint_struct": dense.sum(1), "mint_var": variance}[method])
    expected = dense @ np.linalg.solve(dense.T @ precision @ dense, dense.T @ precision @ base)
    np.testing.assert_allclose(reconcile(method, S, base, LIVE, variance), expected, rtol=1e-4)


@every_method
@pytest.mark.parametrize("seed", range(3))
def test_results_add_up_and_are_never_negative(method, seed):
    rng = np.random.default_rng(seed)
    base, variance = rng.exponential(3, (20, 2)) * rng.integers(0, 2, (20, 2)), rng.integers(0, 3, 20) * 1.0
    mean = reconcile(method, S, base, LIVE, variance)
    np.testing.assert_allclose(mean, S @ mean[-12:], rtol=1e-12)
    assert mean.min() >= 0


@every_method
def test_coherent_forecasts_are_left_alone(method):
    base = S @ np.random.default_rng(0).random((12, 2))
    np.testing.assert_allclose(reconcile(method, S, base, LIVE, ONES), base)


def test_removing_negatives_does_not_inflate_the_total():
    # Unconstrained OLS takes 2 from each item: 8, -2, -2 and -2.
    base = np.array([[0.0], [10], [0], [0], [0]])
    mean = reconcile("mint_ols", flat_hierarchy(4).summing, base, np.ones(5, bool), np.ones(5))
    np.testing.assert_allclose(mean.ravel(), [2, 2, 0, 0, 0], atol=1e-4)


def test_a_retired_series_gets_no_share():
    base, live = np.array([[12.0], [4], [0]]), np.array([True, True, False])
    mean = reconcile("mint_ols", flat_hierarchy(2).summing, base, live, np.ones(3))
    np.testing.assert_allclose(mean.ravel(), [8, 8, 0], atol=1e-4)


def forecasts_wrong_at(rows):
    base = S @ np.full((12, 2), 10.0)
    base[rows] *= 1.5
    return base


@pytest.mark.parametrize(("wrong", "winner"), [(CROSSED.aggregates, "bottom_up"), (CROSSED.bottom, "mint_")])
def test_auto_follows_the_backtest(wrong, winner):
    windows = 3 * [make_window(S @ np.full((12, 2), 10.0))]
    assert reconcile_windows("auto", CROSSED, windows, 3 * [forecasts_wrong_at(wrong)]).method.startswith(
        winner
    )


def test_a_reported_window_does_not_choose_its_own_method():
    windows = 3 * [make_window(S @ np.full((12, 2), 10.0))]
    base = [forecasts_wrong_at(CROSSED.aggregates), *2 * [forecasts_wrong_at(CROSSED.bottom)]]
    # MinT would be better in the second window, but the first one favoured bottom-up.
    np.testing.assert_allclose(reconcile_windows("auto", CROSSED, windows, base).means[1][-12:], 15)
