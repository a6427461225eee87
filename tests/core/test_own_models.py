"""How the settings declare own models."""

import json
import os
import subprocess
import sys
from datetime import date
from fractions import Fraction

import pytest

from shelfcast.core.config import Dataset, in_memory, load_dataset
from shelfcast.core.errors import UserError
from tests.shop import SETTINGS, write_dataset

RIDGE = "sklearn.linear_model:Ridge"


def load(folder, overrides=None, **settings):
    return load_dataset(write_dataset(folder, None, **settings), overrides)


def test_entries_become_names_with_their_arguments_and_survive_json(tmp_path):
    dataset = load(
        tmp_path,
        models={
            "smooth": [
                "tsb",
                "a.b:Mine",
                {"name": "heavy", "model": RIDGE, "settings": {"alpha": 9, "tol": 1}},
            ],
            "lumpy": ["a.b:Mine", "heavy", "neuralforecast.models:NHITS"],
        },
        model_settings={"a.b:Mine": {"lags": [1, 2]}, "heavy": {"alpha": 10}, "lightgbm": {"trees": 5}},
        backtest={"models": ["heavy", "c:Other"]},
    )
    assert dataset.models_for("lumpy") == ["Mine", "heavy", "own_NHITS"]
    assert dataset.backtest.models == ["heavy", "Other"]
    assert dataset.settings_for("Mine") == {"lags": [1, 2]}
    assert dataset.settings_for("heavy") == {"alpha": 10, "tol": 1}
    assert dataset.settings_for("lightgbm")["trees"] == 5
    assert Dataset.model_validate(json.loads(json.dumps(dataset.as_json()))).as_json() == dataset.as_json()


@pytest.mark.parametrize("chosen", ["Ridge", RIDGE])
def test_an_override_chooses_a_declared_model_with_its_arguments(tmp_path, chosen):
    models = ["tsb", "a:Dropped", {"model": RIDGE, "settings": {"alpha": 3}}]
    overrides = {"models": [chosen], "model_settings.Ridge.tol": 1}
    dataset = load(tmp_path, overrides, models=models, model_settings={"Dropped": {"x": 1}})
    assert dataset.models == ["Ridge"]
    assert dataset.settings_for("Ridge") == {"alpha": 3, "tol": 1}


@pytest.mark.parametrize(
    ("models", "words"),
    [
        (["sklearn.linear_model.Ridge"], "package.module:Class"),
        (["a b:C"], "no import path"),
        (["pip.__main__:Model"], "no import path"),
        ([{"model": "lightgbm", "name": "second"}], "by that name alone"),
        ([{"name": "x"}], "no entry of a model"),
        ([{"model": RIDGE, "alpha": 1}], "no entry of a model"),
        ([{"model": RIDGE, "settings": [1]}], "in the form"),
        ([{"model": RIDGE, "settings": {"since": date(2024, 1, 1)}}], "since cannot be stored as JSON"),
        ([{"model": RIDGE, "neural": "maybe"}], "neural: .*boolean"),
        (["a:Ridge", RIDGE], "two different models are called 'Ridge'"),
        (["a:ridge", RIDGE], "differ only in case"),
        ([RIDGE, "Rigde"], "Did you mean 'Ridge'"),
        *(
            ([{"model": RIDGE, "name": name}], "cannot name a model")
            for name in ("../x", "a.b", "a,b", "x" * 61)
        ),
        *(([{"model": RIDGE, "name": name}], "uses the name") for name in ("LightGBM", "combined", "nnd")),
    ],
)
def test_a_mistake_is_named(tmp_path, models, words):
    with pytest.raises(UserError, match=words):
        load(tmp_path, models=models)


def test_python_objects_stay_in_the_process_as_they_were_given(monkeypatch):
    class Notebook:
        size = 1

    instance = Notebook()
    models = [Fraction, Notebook, {"name": "made", "model": instance}]
    dataset = Dataset.model_validate(
        SETTINGS | {"models": models, "model_settings": {"Notebook": {"a": (1, 2)}}}
    )
    instance.size = 2
    own = Dataset.model_validate(json.loads(json.dumps(dataset.as_json()))).own_models
    assert own["Fraction"].model == "fractions:Fraction"
    assert in_memory.redeemed(own["Notebook"].model) is Notebook
    assert in_memory.redeemed(own["Notebook"].settings["a"]) == (1, 2)
    assert in_memory.redeemed(own["made"].model).size == 1
    monkeypatch.setattr(in_memory, "_objects", {})
    with pytest.raises(UserError, match=r"Notebook .* is not stored"):
        in_memory.redeemed(own["made"].model)


SCRIPT = """
import json, sys
from shelfcast.airflow.forms import form_overrides, trigger_form
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
import shelfcast.forecast.models.own.interface

file, chosen = sys.argv[1], []
offered = trigger_form(load_dataset(file), "models")["models"].schema["items"]["enum"]
for form in json.loads(sys.argv[2]):
    try:
        dataset = load_dataset(file, form_overrides(form))
        chosen.append([dataset.models, sorted(dataset.own_models)])
    except UserError:
        chosen.append(None)
print(json.dumps([offered, chosen, [*{"mine", "torch", "neuralforecast", "sklearn"} & sys.modules.keys()]]))
"""


def test_a_form_chooses_among_names_and_parsing_imports_no_model(tmp_path):
    (tmp_path / "mine.py").write_text("")
    file = write_dataset(tmp_path, None, models=["mine:Mine", "neuralforecast.models:LSTM"])
    paths = [RIDGE], [{"model": RIDGE}], {"smooth": [RIDGE]}
    refused = [{field: one} for field in ("models", "compared_models") for one in paths]
    forms = [{"models": ["Mine", "tsb"], "own_models": {"Ridge": {"model": RIDGE}}}, *refused]
    command, environment = (
        [sys.executable, "-c", SCRIPT, file, json.dumps(forms)],
        {"AIRFLOW_HOME": str(tmp_path)},
    )
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    offered, chosen, imported = json.loads(done.stdout.splitlines()[-1])
    assert offered[-2:] == ["Mine", "LSTM"]
    assert chosen == [[["Mine", "tsb"], ["LSTM", "Mine"]], *[None] * len(refused)]
    assert imported == []
