"""Each kind of own model, from its entry in the settings to a run's tables."""

import importlib
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from neuralforecast.losses.pytorch import HuberLoss
from neuralforecast.models import NHITS
from sklearn.linear_model import Ridge
from statsforecast.models import AutoCES, WindowAverage

from shelfcast.artifacts.folders.forecast import JOBS, TRAINING
from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.forecast.models.base import create_model
from shelfcast.forecast.models.own.interface import Model
from shelfcast.stages.what_if import plan_like, what_if
from shelfcast.testing import CHECKS, Subject, check_model
from shelfcast.workflows.command import run_backtest, run_pipeline
from tests.forecast.models.helpers import counts
from tests.shop import assert_coherent, forecast, make_panel, read_table, week, weekly_sales, write_dataset

STATS, NEURAL, RIDGE = "statsforecast.models:", "neuralforecast.models:", "sklearn.linear_model:Ridge"
MANUAL = (Path(__file__).parents[3] / "docs" / "models.md").read_text()
SALES = weekly_sales(33)
HISTORY = SALES.filter(pl.col("date") < week(30))
PLAN = SALES.filter(pl.col("date") >= week(30)).select("date", "store", "item", promo=0)
PLANNED = {"drivers": {"known": ["promo"]}, "plan": {"path": "plan.csv"}, "gate": {"override": True}}


class Misdeclared(Model):
    drivers = "known"

    def predict(self, history): ...


def example(language, words):
    return next(one for one in re.findall(f"```{language}\n(.*?)```", MANUAL, re.S) if words in one)


def uplift(dataset, folder):
    """Of the total, when everything is promoted."""
    PLAN.with_columns(promo=1).write_csv(folder / "other.csv")
    table = what_if(dataset, plan_like(dataset, str(folder / "other.csv"))).frame("what_if")
    total = table.filter(level="total")
    return total["uplift"].sum() / total["published_mean"].sum()


@pytest.fixture
def my_models(tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text(example("python", "# my_models.py"))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_models")
    del sys.modules["my_models"]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (STATS + "AutoCES", None),
        (STATS + "ARIMA", {"order": [1, 0, 0]}),
        (WindowAverage(8), None),
        (Ridge, {"alpha": 100}),
        (NEURAL + "LSTM", {"encoder_hidden_size": 16, "decoder_hidden_size": 16, "batch_size": 32}),
    ],
)
def test_models_of_other_libraries_pass_the_checks(model, settings):
    check_model(model, settings)


def test_a_statistical_model_gives_its_librarys_numbers_with_the_frequencys_season():
    demand = counts(1, 70, np.tile([5, 5, 5, 5, 9, 30, 2], 10))
    found = Subject.of(AutoCES).forecast(make_panel(demand, frequency="daily"))
    np.testing.assert_allclose(found[0], AutoCES(season_length=7).forecast(demand[0], 4)["mean"], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "settings"),
    [(STATS + "HoltWinters", None), (NEURAL + "FEDformer", {"steps": 1, "batch_size": 32, "hidden_size": 8})],
)
def test_a_model_that_needs_a_season_or_has_complex_weights_is_fitted_and_stored(model, settings):
    subject, panel = Subject.of(model, settings), make_panel(counts(1, 110))
    fitted, restored = subject.create(), subject.create()
    (result,) = subject.roll(fitted, panel)
    assert not result.fallbacks
    restored.load(fitted.save())
    np.testing.assert_allclose(restored.predict(panel, result.nodes), result.means, rtol=1e-5)


def test_a_random_regressor_is_seeded_so_that_its_fit_can_be_made_again():
    CHECKS["stored_fit"](
        Subject.of("sklearn.ensemble:ExtraTreesRegressor", {"n_estimators": 2, "max_depth": 3})
    )


def test_an_instance_of_a_network_is_trained_with_its_arguments():
    arguments, panel = {"input_size": 8, "max_steps": 3, "mlp_units": 3 * [[8, 8]]}, make_panel(counts())
    made, named = Subject.of(NHITS(h=4, **arguments)), Subject.of(NHITS, arguments)
    np.testing.assert_array_equal(made.forecast(panel), named.forecast(panel))
    assert (made.forecast(panel) != Subject.of(NHITS, arguments | {"max_steps": 4}).forecast(panel)).any()


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        ("no_such_package:Model", None, "no_such_package cannot be imported.*PYTHONPATH"),
        (STATS + "AutoCSE", None, "Did you mean 'AutoCES'"),
        (STATS + "AutoCES", {"season": 4}, "no argument 'season'. Did you mean 'season_length'"),
        (STATS + "WindowAverage", None, "missing .* 'window_size'.*model_settings.WindowAverage"),
        (RIDGE, {"alpha": -1}, "'alpha' parameter .*model_settings.Ridge"),
        (Ridge(), {"alpha": 1}, "an instance takes no settings"),
        ("sklearn.linear_model:LogisticRegression", None, "is a classifier"),
        ("statsforecast:StatsForecast", None, "is no model"),
        (NEURAL + "LSTM", {"encoder_hiden_size": 4}, "Did you mean 'encoder_hidden_size'"),
        (NEURAL + "LSTM", {"scaler_type": "robust"}, "has no effect"),
        (NEURAL + "LSTM", {"loss": HuberLoss()}, "loss: .*'huber'"),
        (NEURAL + "LSTM", {"h": 5}, "the horizon is 4"),
        (NEURAL + "LSTM", {"recurrent": True}, "one step at a time"),
        (NEURAL + "TSMixer", None, "univariate"),
        ("neuralforecast.auto:AutoNHITS", None, "no single network"),
        (Model, None, "abstract .*predict"),
        (Misdeclared, None, "its `drivers` are 'known'"),
    ],
)
def test_a_wrong_model_is_named_with_the_mend(model, settings, words):
    with pytest.raises(UserError, match=words):
        Subject.of(model, settings)


@pytest.mark.parametrize("path", ["os:mkdir", "zipfile:ZipFile"])
def test_what_is_no_model_is_never_called_even_from_a_stored_run(tmp_path, path):
    made = str(tmp_path / "made")
    settings = {"path": made} if path == "os:mkdir" else {"file": made, "mode": "w"}
    with pytest.raises(UserError, match="is no model"):
        Subject.of(path, settings)
    setup = Subject.of(RIDGE).setup
    with pytest.raises(UserError, match="is no model"):
        create_model("Ridge", replace(setup, entry=replace(setup.entry, source=path), settings=settings))
    assert not Path(made).exists()


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_wrong_model_stops_a_command_before_the_sales_are_read(tmp_path, capsys, command):
    assert main([command, str(write_dataset(tmp_path, None, models=[STATS + "AutoCSE"]))])
    assert "Did you mean 'AutoCES'" in capsys.readouterr().err


def test_the_manuals_model_passes_its_test_and_is_blended_and_replanned(tmp_path, my_models):
    exec(example("python", "# test_my_models.py") + "test_promoted_mean()", {})
    PLAN.write_csv(tmp_path / "plan.csv")
    settings = PLANNED | yaml.safe_load(example("yaml", "my_models:"))
    file, run = forecast(tmp_path, HISTORY, **settings)
    assert not run.summary(TRAINING)["fallbacks"]
    assert_coherent(read_table(file))
    assert read_table(file, "series")["models"].str.contains("PromotedMean").any()
    assert read_table(file, "value_added").filter(stage="PromotedMean", level="total")["gain"].item() > 0
    assert uplift(load_dataset(file), tmp_path) > 0.5


def test_a_notebooks_objects_run_in_partitions_and_what_ifs(tmp_path, my_models):
    notebook = type("Lifted", (my_models.PromotedMean,), {"__module__": "__main__"})
    PLAN.write_csv(tmp_path / "plan.csv")
    file = write_dataset(tmp_path, HISTORY, **PLANNED, compute={"memory_gb": 0.0001}, backtest={"windows": 1})
    models = [notebook, {"name": "steady", "model": Ridge(alpha=1e4)}]
    dataset = load_dataset(file, {"models": models, "train_per": "all", "combination": "average"})
    run = run_pipeline(dataset)
    assert run.partitioned
    assert not run.summary(TRAINING)["fallbacks"]
    assert set(read_table(file, "series")["models"]) == {"Lifted,steady"}
    assert uplift(dataset, tmp_path) > 0.6  # one of the two alone would give less


def test_own_models_are_backtested_alone(tmp_path):
    models = [
        {"name": f"last_{n}", "model": STATS + "WindowAverage", "settings": {"window_size": n}}
        for n in (1, 9)
    ]
    settings = {"models": models, "backtest": {"cutoffs": 1, "windows": 1}, "levels": ["total"]}
    ranks = run_backtest(load_dataset(write_dataset(tmp_path, HISTORY, **settings))).frame("ranks")
    rank = dict(ranks.filter(method="none")["model", "mean_rank"].rows())
    assert rank["last_9"] < rank["last_1"]


def test_jobs_of_networks_and_of_models_marked_neural_go_to_the_neural_queue(tmp_path):
    class OnGpu(Model):
        neural = True

        def predict(self, history):
            return np.nanmean(history.demand, 1, keepdims=True).repeat(history.horizon, 1)

    models = [OnGpu, NEURAL + "DLinear", RIDGE, {"name": "marked", "model": RIDGE, "neural": True}]
    settings = {
        "models": models,
        "model_settings.DLinear.steps": 2,
        "train_per": "all",
        "gate.override": True,
    }
    file = write_dataset(tmp_path, HISTORY, backtest={"windows": 1}, levels=["total"])
    run = run_pipeline(load_dataset(file, settings))
    routed = {job["model"]: job["neural"] for job in run.summary(JOBS)["jobs"]}
    assert routed == {"OnGpu": True, "DLinear": True, "Ridge": False, "marked": True}
    assert not run.summary(TRAINING)["failed"]
