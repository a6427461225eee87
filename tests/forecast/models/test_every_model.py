"""One suite that every model that learns from the user's sales passes."""

import json
from dataclasses import replace

import numpy as np
import pytest

from shelfcast.core.catalog import MODELS
from shelfcast.core.panel import Feature
from tests.forecast.models.helpers import counts, make_model, rolled, structured
from tests.shop import make_panel

TRAINED = [name for name in MODELS if name != "chronos"]  # which has its own tests
every_model = pytest.mark.parametrize("name", TRAINED)
ONE, ZEROS, CONSTANT, SINGLE_SALE, SHORT, SPIKE, RAGGED = range(7)


def size(name):
    """Series enough to tell a mean by: models that see many at once, or only the last value, need more."""
    return 3 if MODELS[name].cost else 30


@pytest.fixture(scope="module", params=TRAINED)
def odd(request):
    """A model fitted on a panel with the odd series, some ordinary ones, and drivers with gaps."""
    demand = counts(9 if MODELS[request.param].cost else 24, 60)
    demand[ONE, :-1], demand[SHORT, :-3], demand[RAGGED, :25] = np.nan, np.nan, np.nan
    demand[ZEROS], demand[CONSTANT], demand[SINGLE_SALE] = 0, 7, 0
    demand[SINGLE_SALE, 40], demand[SPIKE, 30] = 1, 1e6
    rng = np.random.default_rng(3)
    driver = np.where(rng.random((len(demand), 64)) < 0.3, np.nan, rng.random((len(demand), 64))).astype("f4")
    panel = make_panel(
        demand,
        known={"price": Feature(driver), "event": Feature(np.floor(3 * driver), categorical=True)},
        past={"visits": Feature(driver[::-1, :60])},
        static={"area": Feature(driver[:, 0])},
        price="price",
    )
    model, panel = make_model(request.param, steps=15), structured(panel)
    return request.param, model, panel, rolled(model, panel)[0]


def test_odd_series_get_sane_forecasts(odd):
    result = odd[3]
    assert not result.fallbacks
    assert np.isfinite(result.means).all()
    assert result.means.min() >= 0
    np.testing.assert_allclose(result.means[CONSTANT].mean(), 7, rtol=0.35)
    assert result.means[[ZEROS, SINGLE_SALE]].mean() < 1.5
    ordinary = result.means[[ONE, SHORT, RAGGED, RAGGED + 1]].mean(1)
    assert ((ordinary > 3) & (ordinary < 25)).all()


def test_no_other_series_leaks_into_a_short_one(odd):
    _, model, panel, result = odd
    demand = np.where(np.arange(len(panel.start))[:, None] == SHORT, panel.demand, 1000 + panel.demand)
    others_changed = replace(panel, demand=demand, sales=np.nan_to_num(demand))
    found = model.predict(others_changed, np.array([SHORT - 1, SHORT]))[1]
    np.testing.assert_allclose(np.maximum(found, 0), result.means[SHORT], rtol=1e-4)


def test_a_stored_model_is_plain_data_and_forecasts_the_same(odd):
    name, model, panel, result = odd
    files, restored = model.save(), make_model(name)
    assert {file.rpartition(".")[2] for file in files} <= {"json", "txt", "safetensors"}
    assert all(json.loads(content) for file, content in files.items() if file.endswith(".json"))
    restored.load(files)
    np.testing.assert_allclose(np.maximum(restored.predict(panel, result.nodes), 0), result.means, rtol=1e-5)


@every_model
def test_it_finds_the_mean_of_large_masked_and_sparse_series(name):
    means = np.repeat([500, 20, 0.4], size(name))
    demand = counts(len(means), 80, means[:, None])
    demand[means == 20, 1:] += np.where(np.random.default_rng(1).random((size(name), 79)) < 0.4, np.nan, 0)
    (result,) = rolled(make_model(name), make_panel(demand))
    assert not result.fallbacks
    large, masked, sparse = result.means.reshape(3, -1).mean(1)
    assert (large, masked) == pytest.approx((500, 20), rel=0.2)
    assert sparse == pytest.approx(0.4, rel=0.5)  # its median is 0


@every_model
def test_the_same_seed_gives_the_same_backtest_whatever_follows_its_origin(name):
    demand = counts(min(size(name), 6), 40)
    changed = np.hstack([demand[:, :32], 50 * demand[:, 32:]])
    first, second = (
        rolled(make_model(name, steps=5), make_panel(one), [28, 32]) for one in (demand, changed)
    )
    assert not first[0].fallbacks
    np.testing.assert_array_equal([one.means for one in first], [one.means for one in second])


@every_model
def test_a_lone_observation_is_forecast_as_it_is(name):
    np.testing.assert_allclose(rolled(make_model(name), make_panel([[5]], horizon=1))[0].means, 5, rtol=0.051)


@pytest.mark.parametrize("name", [name for name in TRAINED if "known" in MODELS[name].drivers])
def test_it_learns_a_planted_promotion(name):
    promo = np.random.default_rng(2).random((size(name), 84)) < 0.25
    demand = counts(size(name), 80, 10 + 20 * promo[:, :80])
    panel = make_panel(demand, known={"promo": Feature(promo.astype("f4"))})
    means, planned = rolled(make_model(name, steps=80), panel)[0].means, promo[:, 80:]
    assert means[planned].mean() > 1.5 * means[~planned].mean()


@pytest.mark.parametrize("name", [name for name in MODELS if MODELS[name].pooled])
def test_a_pooled_model_keeps_what_one_series_does_in_one_week(name):
    means = np.full((12, 165), 20.0)
    means[0, 6::52] = 200
    panel = structured(make_panel(counts(12, 161, means[:, :161])))
    peak, *others = rolled(make_model(name, steps=15), panel)[0].means[0, [1, 0, 2, 3]]
    assert 120 < peak < 260
    assert max(others) < 32
