import numpy as np
import pytest
from scipy import stats

from shelfcast.forecast.evaluate.windows import build_window
from shelfcast.forecast.uncertainty import paths
from shelfcast.forecast.uncertainty.predictive import predictives
from shelfcast.forecast.uncertainty.quantiles import normal_scores, skewed_quantiles
from shelfcast.forecast.uncertainty.variance import Baseline
from tests.shop import flat_hierarchy, make_panel

PROBABILITIES = [0.05, 0.5, 0.95]
SUMS = np.array([[1, 1], [0, 1], [0, 1], [0, 1]])  # the first step alone, and all four
HIERARCHY = flat_hierarchy(300)
every_method = pytest.mark.parametrize("method", ["bootstrap", "gaussian", "conformal"])


def one(mean, variance, counts=True, probabilities=PROBABILITIES):
    cell = np.array([[mean]]), np.array([[variance]]), np.array([counts])
    return skewed_quantiles(*cell, np.array(probabilities))[0, 0].tolist()


def predictive(demand, means, method="bootstrap"):
    """At the end of 60 periods, after eight backtest windows of four. The structural forecast is the mean."""
    panel, segments = make_panel(HIERARCHY.summing @ demand[:, :60]), np.zeros(301, np.int8)
    windows = [build_window(panel, HIERARCHY, segments, origin) for origin in range(28, 61, 4)]
    usual = HIERARCHY.summing @ np.full((300, 4), demand.mean())
    baselines = [Baseline(usual, panel.demand.var(1)[:, None] / usual, None)] * 9
    forecasts = [HIERARCHY.summing @ means() for _ in windows]
    return next(predictives(panel, HIERARCHY, windows, forecasts, baselines, [8], method))


def coverage(quantiles, actual):
    return ((quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1])).mean()


def test_counts_get_whole_numbers_and_sparse_ones_a_mass_at_zero():
    assert one(0.2, 0.2) == [0, 0, 1]
    assert one(4.0, 4.0) == [1, 4, 8]  # Poisson's
    assert one(0.0, 0.0) == [0, 0, 0]
    assert one(5.0, 0.0) == [5, 5, 5]


@pytest.mark.parametrize(("mean", "variance"), [(0.3, 2), (7, 30), (15, 9000)])
def test_the_negative_binomial_is_scipy_s(mean, variance):
    probabilities = np.linspace(0.001, 0.999, 50)
    expected = stats.nbinom.ppf(probabilities, mean**2 / (variance - mean), mean / variance)
    assert one(mean, variance, probabilities=probabilities) == expected.tolist()


@pytest.mark.parametrize("shape", [2, 19, 21, 500])
def test_weights_and_volumes_follow_a_gamma_distribution(shape):
    expected = stats.gamma.ppf(PROBABILITIES, shape, scale=0.1)
    np.testing.assert_allclose(one(0.1 * shape, 0.01 * shape, counts=False), expected, rtol=1e-3)


@every_method
@pytest.mark.parametrize("model_error", [0, 30])
def test_backtest_errors_calibrate_the_interval(method, model_error):
    """The history is as noisy in both cases: only the backtest shows that the model is worse."""
    rng = np.random.default_rng(0)
    demand = rng.poisson(200, (300, 64)).astype(float)
    found = predictive(demand, lambda: rng.normal(200, model_error, (300, 4)), method).quantiles(
        PROBABILITIES
    )
    assert coverage(found[1:], demand[:, 60:]) == pytest.approx(0.9, abs=0.04)


def test_goods_sold_by_weight_can_sell_nothing():
    assert one(1.0, 1.0, counts=False)[0] == 0
    assert one(1.0, 0.1, counts=False)[0] > 0.5


@pytest.mark.parametrize(("mean", "variance"), [(0.1, 0.12), (5, 12), (300, 2000)])
def test_sales_from_the_distribution_have_normal_scores(mean, variance):
    rng = np.random.default_rng(0)
    sold = rng.negative_binomial(mean**2 / (variance - mean), mean / variance, 20_000)
    ones = np.ones(len(sold))
    assert (
        stats.kstest(normal_scores(sold, mean * ones, variance * ones, ones > 0, rng), "norm").statistic
        < 0.015
    )


@every_method
def test_sparse_counts_get_whole_ordered_quantiles_and_paths(method):
    demand = np.random.default_rng(0).poisson(0.2, (300, 64)).astype(float)
    found = predictive(demand, lambda: np.full((300, 4), 0.2), method)
    quantiles = found.quantiles(PROBABILITIES)
    samples = np.vstack([block for _, block in paths.path_blocks(found, HIERARCHY.bottom, 100, seed=0)])
    for values in (quantiles, samples):
        assert values.min() == 0
        assert (values == values.round()).all()
    assert (np.diff(quantiles) >= 0).all()
    assert (quantiles[1:, :, 1] == 0).mean() > 0.95
    np.testing.assert_array_equal(
        np.quantile(samples, 0.945, 2, method="inverted_cdf"), found.quantiles([0.945])[1:, :, 0]
    )


@every_method
@pytest.mark.parametrize("lasting", [0, 30])
def test_lead_time_quantiles_come_from_paths_that_know_whether_errors_last(method, lasting):
    rng = np.random.default_rng(0)
    demand = rng.poisson(200, (300, 64)).astype(float)
    found = predictive(demand, lambda: rng.normal(200, lasting, (300, 1)).repeat(4, 1), method)
    totals, _ = paths.summed_quantiles(found, HIERARCHY.summing[:1], SUMS, PROBABILITIES, (400, 0, 0))
    assert coverage(totals[:, 1], demand[:, 60:].sum(1)) == pytest.approx(0.9, abs=0.05)
    added = np.ptp(found.quantiles(PROBABILITIES)[1:].sum(1), 1).mean()
    assert np.ptp(totals[:, 1], 1).mean() / added == pytest.approx(0.9 if lasting else 0.5, abs=0.07)


@pytest.mark.parametrize("method", ["bootstrap", "gaussian"])
def test_series_that_err_together_widen_their_total_whatever_the_size_of_a_block(method, monkeypatch):
    rng = np.random.default_rng(0)
    demand = rng.poisson(200 + rng.normal(0, 20, 64), (300, 64)).astype(float)
    found = predictive(demand, lambda: np.full((300, 4), 200.0), method)
    for block in (2_000_000, 10_000):
        monkeypatch.setattr(paths, "_BLOCK", block)
        assert max(values.size for _, values in paths.path_blocks(found, HIERARCHY.bottom, 400, 0)) <= block
        _, total = paths.summed_quantiles(found, HIERARCHY.summing[:1], SUMS, PROBABILITIES, (400, 0, 0))
        low, _, high = paths.path_quantiles(total, PROBABILITIES)[0, 0]
        assert high - low == pytest.approx(3.29 * demand[:, 28:60].sum(0).std(), rel=0.25)
