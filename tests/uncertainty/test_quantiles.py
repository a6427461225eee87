import numpy as np
import pytest

from shelfcast.evaluate.windows import build_window
from shelfcast.uncertainty.quantiles import quantiles, window_quantiles
from tests.data import flat_hierarchy, make_panel

PROBABILITIES = [0.05, 0.5, 0.95]


def one(mean, variance, counts=True):
    return quantiles(np.array([[mean]]), np.array([[variance]]), np.array([counts]), PROBABILITIES)[
        0, 0
    ].tolist()


def test_counts_get_whole_numbers_and_sparse_ones_a_mass_at_zero():
    assert one(0.2, 0.2) == [0, 0, 1]
    assert one(4.0, 4.0) == [1, 4, 8]  # Poisson's
    assert one(0.0, 0.0) == [0, 0, 0]
    assert one(5.0, 0.0) == [5, 5, 5]


def test_weights_and_volumes_are_not_rounded():
    np.testing.assert_allclose(one(1.0, 1.0, counts=False), -np.log([0.95, 0.5, 0.05]), rtol=1e-5)


@pytest.mark.parametrize("model_error", [0, 30])
def test_backtest_errors_calibrate_the_interval(model_error):
    """The history is as noisy in both cases: only the backtest shows that the model is worse."""
    rng = np.random.default_rng(0)
    demand = rng.poisson(200, (300, 64)).astype(float)
    hierarchy = flat_hierarchy(300)
    panel = make_panel(hierarchy.summing @ demand[:, :60])
    windows = [
        build_window(panel, hierarchy, np.zeros((301, 60), np.int8), origin) for origin in (48, 52, 56, 60)
    ]
    means = [hierarchy.summing @ rng.normal(200, model_error, (300, 4)) for _ in windows]
    (found,) = window_quantiles(panel, hierarchy, windows, means, PROBABILITIES, [3])
    covered = (found[1:, :, 0] <= demand[:, 60:]) & (demand[:, 60:] <= found[1:, :, 2])
    assert covered.mean() == pytest.approx(0.9, abs=0.04)
