import json

import numpy as np
import pytest
import torch
from statsforecast import models

from shelfcast.core.catalog import MODELS
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Feature
from shelfcast.forecast.features.holidays import holiday_features
from shelfcast.forecast.neural import devices, training
from shelfcast.testing import structured
from tests.forecast.models.helpers import counts, make_model, rolled
from tests.shop import make_panel

WEEK = np.array([50, 50, 50, 50, 50, 200, 100])


def forecast(name, panel, **options):
    (result,) = rolled(make_model(name, **options), panel)
    assert not result.fallbacks
    return result.means


@pytest.mark.parametrize("name", ["seasonal_naive", "ets", "theta", "mstl", "arima", "prophet", "lightgbm"])
def test_it_learns_the_days_of_the_week(name):
    panel = make_panel(counts(4, 140, np.tile(WEEK, 20)), horizon=7, frequency="daily")
    np.testing.assert_allclose(forecast(name, panel).mean(0), WEEK, rtol=0.25)


def test_ets_keeps_its_weekdays_at_a_later_origin_of_a_long_history():
    panel = make_panel(counts(1, 420, np.tile(WEEK, 60)), horizon=3, frequency="daily")
    later = rolled(make_model("ets"), panel, [407, 410])[1]
    np.testing.assert_allclose(later.means[0], WEEK[410 % 7 :], rtol=0.2)


def test_mstl_finds_a_season_that_the_calendar_does_not_know():
    pattern = np.array([10, 10, 60, 10, 30])
    panel = make_panel(counts(1, 100, np.tile(pattern, 20)), horizon=5)
    np.testing.assert_allclose(forecast("mstl", panel)[0], pattern, rtol=0.35)


@pytest.mark.parametrize(("name", "library"), [("ets", models.AutoETS), ("theta", models.AutoTheta)])
def test_stored_parameters_give_the_library_s_forecast(name, library):
    y = counts(1, 48, 100 + 2 * np.arange(48) + np.tile([0, 30, -20, 10], 12))
    expected = library(season_length=4).forecast(y[0], 4)["mean"]
    np.testing.assert_allclose(forecast(name, make_panel(y, frequency="quarterly"))[0], expected, rtol=1e-4)


def test_arimax_keeps_a_trend_and_a_driver_apart():
    promo = np.random.default_rng(2).random(64) < 0.3
    truth = 100 + 3 * np.arange(64) + 50 * promo
    panel = make_panel(
        [truth[:60] + np.random.default_rng(0).normal(0, 2, 60).cumsum()],
        known={"promo": Feature(promo[None] * 1.0)},
    )
    np.testing.assert_allclose(np.diff(forecast("arimax", panel)[0]), np.diff(truth[60:]), atol=2.5)


@pytest.mark.parametrize("name", ["prophet", "lightgbm"])
def test_it_learns_a_public_holiday(name):
    panel = make_panel(counts(4, 545, 50), horizon=7, frequency="daily", holidays=("US",))
    holiday = holiday_features(panel)["holidays"].values > 0
    panel.demand[:, holiday[:545]] *= 3
    means, planned = forecast(name, panel).mean(0), holiday[545:]
    assert str(panel.dates[545:][planned][0]).startswith("2023-07-04")
    assert means[planned].mean() > 1.5 * means[~planned].mean()


@pytest.mark.parametrize("loss", ["mse", "huber", "quantile", "tweedie", "negative_binomial"])
def test_every_loss_yields_the_mean_of_sparse_counts(loss):
    means = forecast("mlp", make_panel(counts(60, mean=0.3)), settings={"loss": loss})
    assert means.mean() == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize(("mean", "loss"), [(0.3, "tweedie"), (10, "mse")])
def test_the_loss_suits_the_class(mean, loss):
    rolled(model := make_model("narx", steps=2), make_panel(counts(mean=mean)))
    assert json.loads(model.save()["network.json"])["loss"] == loss


@pytest.mark.parametrize("name", [name for name in MODELS if "networks:" in MODELS[name].implementation])
def test_a_network_gets_the_drivers_that_its_architecture_accepts_even_one_step_ahead(name):
    model = make_model(name, steps=1)
    assert not rolled(model, make_panel(counts(length=12), horizon=1, frequency="daily"))[0].fallbacks
    network = model._network
    accepted = {
        "static": network.EXOGENOUS_STAT,
        "past": network.EXOGENOUS_HIST,
        "known": network.EXOGENOUS_FUTR,
    }
    given = {
        "static": network.stat_exog_size,
        "past": network.hist_exog_size,
        "known": network.futr_exog_size,
    }
    assert {role for role in given if given[role]} == set(MODELS[name].drivers)
    assert name == "narx" or {role for role in accepted if accepted[role]} == set(MODELS[name].drivers)


def test_lightgbm_takes_a_poisson_objective():
    model = make_model("lightgbm", settings={"objective": "poisson"})
    assert rolled(model, make_panel(counts()))[0].means.mean() == pytest.approx(10, rel=0.1)
    assert b"objective=poisson" in model.save()["trees.txt"]


@pytest.mark.parametrize("name", ["tsb", "lightgbm", "nhits"])
def test_a_few_sparse_series_with_stock_outs_are_not_learned_by_heart(name):
    demand = 10.0 * (np.random.default_rng(0).random((40, 100)) < 0.1)
    for series in range(20):
        demand[series, -7:] = demand[series, 20 + 3 * series : 27 + 3 * series] = np.nan
    assert forecast(name, make_panel(demand, horizon=3), steps=60).mean() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("name", ["seasonal_naive", "ets"])
def test_a_weekend_out_of_stock_keeps_the_weekly_pattern(name):
    pattern = np.array([50, 50, 50, 50, 50, 500, 500])
    demand = counts(3, 70, np.tile(pattern, 10))
    demand[:, -2:] = np.nan
    np.testing.assert_allclose(forecast(name, make_panel(demand, 7, "daily")).mean(0), pattern, rtol=0.25)


def test_a_model_that_cannot_train_falls_back_and_is_counted():
    (result,) = rolled(make_model("lightgbm"), make_panel([[2, 4, 6]]))
    assert result.fallbacks == {"too little history to train on": 1}
    assert result.means.tolist() == [[4, 4, 4, 4]]


def test_a_rationed_model_takes_the_largest_series():
    panel = make_panel(counts(4, mean=np.array([[1], [100], [5], [50]])))
    model = make_model("ets")
    assert rolled(model, panel, budget=2 * model.cost(panel))[0].nodes.tolist() == [1, 3]


def test_a_spent_time_budget_ends_the_fit():
    panel = make_panel(counts())
    rolled(network := make_model("mlp", seconds=1e-9), panel)
    rolled(trees := make_model("lightgbm", seconds=1e-9), panel)
    assert json.loads(network.save()["network.json"])["steps"] == 1
    assert trees.save()["trees.txt"].count(b"\nTree=") == 1
    assert rolled(make_model("ets", seconds=1e-9), panel)[0].fallbacks == {
        "the series could not be fitted in time": 20
    }


def test_training_stops_early_and_keeps_the_weights_that_did_best_on_held_out_examples():
    network, held_out = torch.nn.Linear(1, 1, bias=False), np.arange(20) < 10
    torch.nn.init.zeros_(network.weight)
    targets = torch.tensor(np.where(held_out, 1.0, 100))
    regimen = training.Regimen(steps=200, batch_size=5, learning_rate=0.03, seed=0)
    seen = []

    def loss(rows, holding_out):
        seen.append((holding_out, network.training and held_out[rows].any()))
        return ((network.weight - targets[rows]) ** 2).mean()

    assert training.train(network, loss, held_out, regimen) < 200
    assert network.weight.item() == pytest.approx(1, abs=0.3)
    assert (True, True) not in seen
    assert (False, True) in seen


def pretend_gpus(monkeypatch, count, fault=None):
    """A stand-in for PyTorch's answers, since the tests have no GPU."""

    def ones(size, device):
        if fault and device == "cuda":
            raise RuntimeError(fault)
        return torch.zeros(size)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
    monkeypatch.setattr(torch, "ones", ones)


@pytest.mark.parametrize("wanted", ["auto", "cuda"])
@pytest.mark.parametrize(
    "fault",
    [
        "The NVIDIA driver on your system is too old (found version 12040).",
        "CUDA error: no kernel image is available for execution on the device\nFor debugging consider",
    ],
)
def test_a_gpu_that_cannot_be_used_is_an_error_that_says_why(monkeypatch, wanted, fault):
    pretend_gpus(monkeypatch, 1, fault)
    with pytest.raises(UserError, match=r"cannot use: .*(too old|no kernel image).*`compute.device: cpu`"):
        make_model("nhits", device=wanted)
    assert devices.select_device("cpu").type == "cpu"


@pytest.mark.parametrize(
    ("cuda", "mps", "wanted", "device", "half"),
    [
        (True, False, "auto", "cuda", torch.bfloat16),
        (False, True, "auto", "mps", torch.float16),
        (False, False, "auto", "cpu", None),
        (True, True, "cpu", "cpu", None),
        (True, True, "mps", "mps", torch.float16),
    ],
)
def test_the_device_and_its_precision(monkeypatch, cuda, mps, wanted, device, half):
    pretend_gpus(monkeypatch, int(cuda))
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation=True: True)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert devices.select_device(wanted).type == device
    assert devices.half_precision(torch.device(device)) == half


def test_a_card_that_only_emulates_bfloat16_gets_float16(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation=True: including_emulation)
    assert devices.half_precision(torch.device("cuda")) == torch.float16


def test_autoformer_trains_where_the_device_has_half_precision(monkeypatch):
    monkeypatch.setattr("shelfcast.forecast.neural.training.half_precision", lambda _: torch.bfloat16)
    model = make_model("autoformer", settings={"steps": 2})
    assert not rolled(model, make_panel(counts(5, 60)), [60])[0].fallbacks


def test_asking_for_an_absent_gpu_is_an_error_and_no_fallback(monkeypatch):
    pretend_gpus(monkeypatch, 0)
    with pytest.raises(UserError, match="finds no such GPU"):
        make_model("nhits", device="cuda")


@pytest.mark.parametrize("name", ["lightgbm", "tft"])
def test_importance_is_shared_among_the_inputs_by_their_own_names(name):
    promo, noise = np.random.default_rng(2).random((2, 30, 84)) < 0.25
    known = {"now:promo": Feature(promo.astype("f4")), "noise": Feature(noise.astype("f4"))}
    model, panel = (
        make_model(name, steps=20),
        make_panel(counts(30, 80, 10 + 20 * promo[:, :80]), known=known),
    )
    shares = model.importance(panel, rolled(model, panel)[0].nodes)
    assert sum(shares.values()) == pytest.approx(1, abs=0.01)
    assert {"now:promo", "own recent sales"} <= shares.keys()
    assert name == "tft" or shares["now:promo"] > 0.6


def test_the_linear_model_finds_what_the_structural_forecast_lacks():
    """Sales that wander from week to week: the last one says more than any smoothed level."""
    rng, wander = np.random.default_rng(0), np.zeros((200, 81))
    for n in range(1, 81):
        wander[:, n] = 0.6 * wander[:, n - 1] + rng.normal(0, 0.2, 200)
    demand = rng.poisson(200 * np.exp(wander))
    panel = structured(make_panel(demand[:, :80]))
    linear, structural = (
        np.mean((rolled(make_model(name), panel)[0].means[:, 0] - demand[:, 80]) ** 2)
        for name in ("linear", "structural")
    )
    assert linear < 0.9 * structural
