"""Chronos, through its own library, on a tiny model of its architecture with random weights."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from shelfcast.artifacts.folders.forecast import BLEND
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Feature
from shelfcast.forecast.models.pretrained import mean_of_quantiles
from shelfcast.testing import structured
from tests.forecast.models.helpers import counts, make_model, rolled
from tests.shop import forecast, make_panel, weekly_sales

SIZES = {"d_model": 16, "d_kv": 8, "d_ff": 16, "num_layers": 1, "num_heads": 2}
PATCHES = {
    "context_length": 128,
    "input_patch_size": 8,
    "input_patch_stride": 8,
    "quantiles": [n / 10 for n in range(1, 10)],
    "use_reg_token": True,
}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model
    from chronos.chronos_bolt import ChronosBoltModelForForecasting
    from transformers import T5Config

    torch.manual_seed(0)
    second = Chronos2CoreConfig(
        **SIZES,
        initializer_factor=0.5,
        chronos_config=PATCHES | {"output_patch_size": 8},
        chronos_pipeline_class="Chronos2Pipeline",
    )
    bolt = T5Config(
        **SIZES,
        initializer_factor=0.1,
        decoder_start_token_id=0,
        chronos_config=PATCHES | {"prediction_length": 8},
        chronos_pipeline_class="ChronosBoltPipeline",
    )
    root = tmp_path_factory.mktemp("chronos")
    Chronos2Model(second).save_pretrained(root / "second")
    Chronos2Model(second).save_pretrained(root / "retrained")
    ChronosBoltModelForForecasting(bolt).save_pretrained(root / "bolt")
    return root


def chronos(folder):
    return make_model("chronos", settings={"pretrained": str(folder)})


def test_each_series_is_forecast_on_its_own_scale_and_from_its_own_past(folders):
    demand = counts(3, 40, np.array([[10_000], [100], [100]]))
    demand[2, :30] = demand[1, 20] = np.nan
    changed = np.hstack([demand[:, :36], 50 * demand[:, 36:]])
    changed[0] *= 2
    first, second = (
        rolled(chronos(folders / "second"), make_panel(one), [36])[0] for one in (demand, changed)
    )
    assert not first.fallbacks
    np.testing.assert_allclose(first.means.mean(1), [10_000, 100, 100], rtol=0.2)
    np.testing.assert_allclose(second.means, first.means * [[2], [1], [1]], rtol=1e-4)


def test_the_plan_reaches_the_series_it_is_for(folders):
    promo = (np.random.default_rng(0).random((2, 44)) < 0.3).astype("f4")
    event = Feature(np.where(promo, np.nan, np.arange(44, dtype="f4") % 3), categorical=True)
    panel = make_panel(counts(2, 40), known={"promo": Feature(promo), "event": event})
    other = promo.copy()
    other[0, 40:] = 1 - other[0, 40:]
    before, after = (
        chronos(folders / "second").predict(one, np.arange(2))
        for one in (panel, replace(panel, known={"promo": Feature(other), "event": event}))
    )
    assert np.isfinite(before).all()
    assert np.abs(before[0] - after[0]).max() > 1e-3
    np.testing.assert_allclose(before[1], after[1], rtol=1e-5)


def test_it_follows_the_structural_forecast_of_the_largest_series_that_its_budget_allows(folders):
    panel = structured(make_panel(counts(5, 40, np.array([[10], [500], [20], [300], [5]]))))
    doubled = panel.structure.means.copy()
    doubled[1, -1] *= 2
    plain, lifted = (
        rolled(chronos(folders / "second"), one, budget=40)[0]
        for one in (panel, replace(panel, structure=replace(panel.structure, means=doubled)))
    )
    assert plain.nodes.tolist() == [1, 3]
    assert not plain.fallbacks
    assert np.abs(plain.means[0] - lifted.means[0]).max() > 1e-2
    np.testing.assert_allclose(plain.means[1], lifted.means[1], rtol=1e-5)


@pytest.mark.parametrize("weights", ["second", "missing"])
def test_the_best_preset_blends_it_with_the_networks_or_goes_on_without_its_weights(
    tmp_path, folders, weights
):
    settings = {name: {"steps": 3} for name in ("nbeats", "patchtst")}
    settings |= {"chronos": {"pretrained": str(folders / weights)}}
    _, run = forecast(
        tmp_path, weekly_sales(), preset="best", models=None, model_settings=settings, backtest={"windows": 1}
    )
    blended = set().union(*run.summary(BLEND)["mean_weights"].values())
    assert blended >= {"nbeats", "patchtst"}
    assert ("chronos" in blended) == (weights == "second")


def test_sparse_sales_get_their_mean_and_not_their_median():
    levels = np.r_[0.01, np.arange(1, 20) / 20, 0.99]
    quantiles = stats.poisson.ppf(levels, 0.4)[None, :, None]
    assert mean_of_quantiles(quantiles, levels).item() == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("folder", [".", "missing"])
def test_a_folder_without_a_model_is_refused_with_the_mend(tmp_path, folder):
    with pytest.raises(UserError, match=r"could not be loaded.*model_settings\.chronos\.pretrained"):
        chronos(tmp_path / folder)


def test_an_older_architecture_is_refused(folders):
    with pytest.raises(UserError, match="older kind of Chronos"):
        chronos(folders / "bolt")


def test_a_stored_run_is_not_taken_up_by_other_weights(folders):
    files = chronos(folders / "second").save()
    chronos(folders / "second").load(files)
    with pytest.raises(UserError, match="have changed since this run"):
        chronos(folders / "retrained").load(files)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(UserError, match=r"pip install 'shelfcast\[chronos\]'"):
        chronos(tmp_path)
