"""One suite that every model in the catalog passes."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.catalog import MODELS, PRESETS
from shelfcast.models.base import create_model
from shelfcast.models.rolling import roll
from shelfcast.panel import Feature
from tests.data import make_panel

QUICK = replace(PRESETS["fast"], training_rows=10_000, trees=60, neural_steps=60)
every_model = pytest.mark.parametrize("name", MODELS)


def rolled(name, panel, origins=None, **options):
    segments = np.where(np.arange(panel.length) >= panel.start[:, None], 0, -1).astype(np.int8)
    model = create_model(name, QUICK, seed=0, threads=1)
    return roll(model, panel, segments, "smooth", origins or [panel.length], **options)


def counts(series=20, length=80, mean=10):
    return np.random.default_rng(0).poisson(mean, (series, length)).astype(float)


@every_model
def test_it_finds_the_level_of_series_of_any_size(name):
    sizes = np.repeat([5, 500], 10)
    result = rolled(name, make_panel(counts(mean=sizes[:, None])))
    assert not result.fallbacks
    np.testing.assert_allclose(result.means[0].reshape(2, -1).mean(1), [5, 500], rtol=0.2)


@every_model
def test_it_forecasts_the_mean_of_sparse_series_and_not_their_median(name):
    result = rolled(name, make_panel(counts(60, mean=0.3)))
    assert not result.fallbacks
    assert result.means[0].mean() == pytest.approx(0.3, rel=0.3)


@every_model
def test_it_does_not_learn_masked_periods_as_zeros(name):
    demand = counts()
    demand[:, 1:][np.random.default_rng(1).random((20, 79)) < 0.4] = np.nan
    result = rolled(name, make_panel(demand))
    assert not result.fallbacks
    assert result.means[0].mean() == pytest.approx(10, rel=0.15)


@every_model
def test_it_copes_with_odd_series(name):
    demand = counts()
    demand[0, :-1], demand[1], demand[2], demand[3], demand[4, :-5] = np.nan, 0, 7, 0, np.nan
    demand[3, 40], demand[5, 30] = 1, 1e6
    result = rolled(name, make_panel(demand))
    assert not result.fallbacks
    assert np.isfinite(result.means[0]).all()
    assert result.means[0].min() >= 0
    np.testing.assert_allclose(result.means[0][2], 7, rtol=0.25)


@every_model
def test_a_backtest_repeats_exactly_whatever_follows_its_origin(name):
    demand = counts()
    changed = np.hstack([demand[:, :72], 50 * demand[:, 72:]])
    first, second = (rolled(name, make_panel(one), [68, 72, 76]).means for one in (demand, changed))
    np.testing.assert_array_equal(first[:2], second[:2])


@pytest.mark.parametrize("name", ["lightgbm", "nhits"])
def test_it_learns_a_planted_promotion(name):
    promo = np.random.default_rng(2).random((40, 84)) < 0.25
    panel = make_panel(counts(40, mean=10 + 20 * promo[:, :80]), known={"promo": Feature(promo.astype("f4"))})
    means, planned = rolled(name, panel).means[0], promo[:, 80:]
    assert means[planned].mean() > 1.5 * means[~planned].mean()


@pytest.mark.parametrize("name", ["seasonal_naive", "ets", "lightgbm"])
def test_it_learns_the_days_of_the_week(name):
    pattern = np.array([50, 50, 50, 50, 50, 200, 100])
    panel = make_panel(counts(5, 140, np.tile(pattern, 20)), horizon=7, frequency="daily")
    np.testing.assert_allclose(rolled(name, panel).means[0].mean(0), pattern, rtol=0.2)


def test_a_model_that_cannot_train_falls_back_and_is_counted():
    result = rolled("lightgbm", make_panel([[2, 4, 6]]))
    assert result.fallbacks == {"too little history to train on": 1}
    assert result.means[0].tolist() == [[4, 4, 4, 4]]


def test_a_rationed_model_takes_the_largest_series():
    panel = make_panel(counts(4, mean=np.array([[1], [100], [5], [50]])))
    assert rolled("ets", panel, budget=2 * 80).nodes[0].tolist() == [1, 3]


@pytest.mark.parametrize(("cuda", "expected"), [(True, "cuda"), (False, "cpu")])
def test_networks_take_a_gpu_when_there_is_one(monkeypatch, cuda, expected):
    from shelfcast.models import neural

    monkeypatch.setattr(neural.torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(neural.torch.backends.mps, "is_available", lambda: False)
    assert neural.accelerator() == expected


@pytest.mark.parametrize("name", ["tsb", "lightgbm", "nhits"])
def test_a_few_sparse_series_with_stock_outs_are_not_learned_by_heart(name):
    demand = 10.0 * (np.random.default_rng(0).random((40, 100)) < 0.1)
    for series in range(20):
        demand[series, -7:] = demand[series, 20 + 3 * series : 27 + 3 * series] = np.nan
    assert rolled(name, make_panel(demand, horizon=3)).means[0].mean() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("name", ["seasonal_naive", "ets"])
def test_a_weekend_out_of_stock_keeps_the_weekly_pattern(name):
    pattern = np.array([50, 50, 50, 50, 50, 500, 500])
    demand = counts(3, 70, np.tile(pattern, 10))
    demand[:, -2:] = np.nan
    np.testing.assert_allclose(
        rolled(name, make_panel(demand, 7, "daily")).means[0].mean(0), pattern, rtol=0.25
    )
