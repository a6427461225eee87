import numpy as np
import pytest
from scipy.optimize import minimize

from shelfcast.core.config.forecasting import Combination
from shelfcast.forecast.combine import blend as blending
from shelfcast.forecast.combine.single import by_own_evidence, toward_structural
from shelfcast.forecast.combine.weights import bayesian_weights, simplex_weights
from tests.shop import make_window

SHAPE = (200, 4)
ZEROS = np.zeros(SHAPE[0], int)


def blend(*arguments, **settings):
    return blending.blend(*arguments, Combination(**{"shrinkage": 0.01} | settings))


def test_weights_match_a_general_constrained_solver():
    errors = np.random.default_rng(0).normal(size=(4, 30)) * [[1], [2], [1], [4]] + np.linspace(0, 2, 30)
    moments = errors @ errors.T
    constraint = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: w @ moments @ w, np.ones(4) / 4, bounds=4 * [(0, 1)], constraints=constraint)
    np.testing.assert_allclose(simplex_weights(moments, ridge=0), best.x, atol=1e-3)


def test_the_better_model_gets_the_weight():
    rng = np.random.default_rng(0)
    backtest = 10 + rng.normal(size=(2, *SHAPE)) * [[[1]], [[3]]]
    result = blend(np.ones((2, *SHAPE)), ZEROS, ZEROS, [make_window(np.full(SHAPE, 10))], [backtest])
    np.testing.assert_allclose(result.weights[0], [0.9, 0.1], atol=0.04)


def test_without_a_backtest_models_count_equally_where_they_ran():
    candidates = np.stack([np.full(SHAPE, 2.0), np.full(SHAPE, 4.0)])
    candidates[1, 0] = np.nan
    mean = blend(candidates, ZEROS, ZEROS, [], []).mean
    np.testing.assert_allclose(mean[:2, 0], [2, 3])


def test_models_that_agree_perfectly_share_the_weight():
    same = np.full((2, *SHAPE), 10.0)
    np.testing.assert_allclose(blend(same, ZEROS, ZEROS, [make_window(same[0])], [same]).weights, 0.5)


def test_the_mean_beats_a_lower_forecast_of_sparse_sales():
    actual = 10.0 * (np.random.default_rng(0).random((5000, 1)) < 0.1)
    candidates, zeros = (
        np.stack([np.full(actual.shape, 1.0), np.full(actual.shape, 0.2)]),
        np.zeros(5000, int),
    )
    assert blend(candidates, zeros, zeros, [make_window(actual, scale=18)], [candidates]).mean.min() > 0.9


@pytest.mark.parametrize(
    ("method", "expected"),
    [("best", [0, 1]), ("average", [0.5, 0.5]), ("least_squares", [0.25, 0.75]), ("bayesian", [0.25, 0.75])],
)
def test_each_method_on_one_model_too_high_and_one_a_little_low(method, expected):
    backtest = np.stack([np.full(SHAPE, 13.0), np.full(SHAPE, 9.0)])
    result = blend(backtest, ZEROS, ZEROS, [make_window(np.full(SHAPE, 10))], [backtest], method=method)
    np.testing.assert_allclose(result.weights[0], expected, atol=0.02)


def test_bayesian_optimisation_finds_an_interior_optimum_in_few_evaluations():
    tried, optimum = [], np.array([0.6, 0.1, 0.3])
    found = bayesian_weights(lambda w: tried.append(w) or float(np.abs(w - optimum).sum()), 3, seed=0)
    np.testing.assert_allclose(found, optimum, atol=0.04)
    assert len(tried) < 30


def test_a_series_gets_weights_of_its_own_only_with_enough_sales():
    actual = np.full((10, 12), 10.0)
    actual[1, :6] = 0
    backtest = np.stack([actual + 1, actual + 3])
    backtest[1, :2] = actual[:2]
    zeros = np.zeros(10, int)
    result = blend(backtest, zeros, zeros, [make_window(actual)], [backtest], method="best", per_series=True)
    assert result.weights[:3].tolist() == [[0, 1], [1, 0], [1, 0]]


def test_weights_start_from_the_trust_in_each_model_and_follow_the_evidence():
    backtest, window = np.stack([np.full(SHAPE, 20.0), np.full(SHAPE, 10.0)]), make_window(np.full(SHAPE, 10))
    shares = [
        blending.blend(
            backtest, ZEROS, ZEROS, n * [window], n * [backtest], Combination(), 0, [1, 0.05]
        ).weights[0, 1]
        for n in (0, 1, 4, 40)
    ]
    assert shares[0] == pytest.approx(0.05 / 1.05)
    assert shares[0] < shares[1] < 0.5 < shares[2] < 0.9 < shares[3]


def test_clear_evidence_beats_the_prior_for_one_series_and_noise_does_not():
    actual = np.random.default_rng(0).poisson(100, SHAPE).astype(float)
    backtest = 100 + np.random.default_rng(1).normal(0, 3, (2, *SHAPE))
    backtest[0, 0] = 300
    windows, pooled = 3 * [make_window(actual)], blending.Blend.of(backtest, np.tile([0.95, 0.05], (200, 1)))
    weights = by_own_evidence(pooled, backtest, 11, windows, 3 * [backtest]).weights
    assert weights[0, 1] > 0.99
    assert weights[1:, 1].mean() < 0.07
    # The same windows, once they hold only a third of the history.
    assert by_own_evidence(pooled, backtest, 30, windows, 3 * [backtest]).weights[0, 1] < 0.1


def test_an_unusual_forecast_and_a_far_correction_each_move_weight_to_the_structural_forecast():
    candidates = np.stack([np.full((4, 4), 100.0), np.array([[104.0], [104], [170], [104]]).repeat(4, 1)])
    candidates[0, 3] = np.nan
    pooled, departure = blending.Blend.of(candidates, np.tile([0.0, 1.0], (4, 1))), np.array([0, 0.9, 0, 0.9])
    usual, second_year = (
        toward_structural(pooled, candidates, 0, np.ones((4, 4)), departure, years).mean[:, 0]
        for years in (3, 1.5)
    )
    np.testing.assert_allclose(usual, [103.8, 100.28, 106.6, 104], atol=0.05)
    assert (second_year[:3] < usual[:3]).all()


def test_a_model_far_from_the_structural_forecast_loses_its_weight_and_a_near_one_keeps_it():
    candidates = np.array([100.0, 102, 400])[:, None, None] * np.ones((1, 4))
    pooled = blending.Blend.of(candidates, np.array([[0.2, 0.4, 0.4]]))
    _, near, far = toward_structural(pooled, candidates, 0, np.ones((1, 4)), np.zeros(1), 3).weights[0]
    assert near > 0.39 and far < 0.005
