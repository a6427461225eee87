import json
import signal

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.forecast import JOB
from shelfcast.artifacts.jobs import jobs
from shelfcast.cli import main
from shelfcast.core.catalog import MODELS
from shelfcast.core.config import load_dataset
from shelfcast.core.config.forecasting import ModelSettings
from shelfcast.forecast.tuning import search, spaces
from shelfcast.stages.ingest import read
from shelfcast.workflows.command import run_pipeline, run_tuning
from tests.servers import BIN, running, wait_until
from tests.shop import BY_ITEM, week, weekly_sales, write_dataset

SALES = weekly_sales(60).filter(item="007").with_columns(item="store")
SETTINGS = {
    "hierarchy": BY_ITEM,
    "levels": ["item"],
    "drivers": {"known": ["promo"]},
    "models": ["lightgbm"],
    "model_settings": {"lightgbm": {"trees": 30, "l2": 3}},
}


def trials(folder):
    return {
        path.name: path for path in sorted(folder.glob("shelfcast-store/shop/tunings/*/*/trials/*/*.json"))
    }


def test_a_killed_search_goes_on_and_ends_as_an_unbroken_one(tmp_path):
    killed, unbroken = (write_dataset(tmp_path / name, SALES, **SETTINGS) for name in ("killed", "unbroken"))
    command = [BIN / "shelfcast", "tune", killed, "--set", "tuning.trials=5000"]
    with running(command, tmp_path / "log", signal.SIGKILL):
        wait_until(lambda: len(trials(killed.parent)) >= 3, "three trials")
    before = {name: path.stat().st_mtime_ns for name, path in trials(killed.parent).items()}
    for file in (killed, unbroken):
        assert main(["tune", str(file), "--set", f"tuning.trials={len(before) + 3}"]) == 0
    after = trials(killed.parent)
    assert {name: after[name].stat().st_mtime_ns for name in before} == before
    assert [p.read_text() for p in after.values()] == [
        p.read_text() for p in trials(unbroken.parent).values()
    ]
    assert "l2" not in json.loads(after["0001.json"].read_text())["parameters"]  # the file has settled it


def test_trials_are_not_reused_under_another_memory_setting_which_draws_another_sample(tmp_path):
    file = write_dataset(tmp_path, SALES, **SETTINGS)
    settings = {}, {"compute.retries": 9}, {"compute.memory_gb": 1}
    plain, retrying, smaller = (read(load_dataset(file, one), kind="tunings").id for one in settings)
    assert plain == retrying != smaller


def test_a_run_takes_the_newest_settings_tuned_no_later_than_its_cutoff(tmp_path):
    file = write_dataset(tmp_path, SALES, tuning={"trials": 6}, **SETTINGS)
    found = {n: run_tuning(load_dataset(file), str(week(n)))[1]["smooth · lightgbm"] for n in (45, 55)}
    assert any(result["wrmsse"] < result["untuned_wrmsse"] for result in found.values())

    def tuned(cutoff, **overrides):
        run = run_pipeline(load_dataset(file, overrides), str(week(cutoff)))
        (job,) = jobs(run)
        share = (job["tuned"]["settings"] if job["tuned"] else {}).get("feature_fraction", 0.3)
        trees = run.read_bytes((JOB / "smooth.lightgbm").model.of("trees.txt"))
        assert f"[feature_fraction: {share:g}]".encode() in trees
        return job["tuned"] and job["tuned"]["cutoff"]

    assert [tuned(n) for n in (44, 54, 55)] == [None, str(week(45)), str(week(55))]
    assert tuned(55, horizon=2) is tuned(55, **{"tuning.use": False}) is None


def test_tuning_never_sees_the_windows_that_a_run_reports(tmp_path):
    changed = SALES.with_columns(pl.col("units") + 500 * (pl.col("date") >= week(54)))
    results = [
        run_tuning(load_dataset(write_dataset(tmp_path / str(n), rows, tuning={"trials": 2}, **SETTINGS)))[1]
        for n, rows in enumerate((SALES, changed))
    ]
    assert results[0]["smooth · lightgbm"] == results[1]["smooth · lightgbm"] is not None


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"models": ["ets"]}, "has settings to tune"), ({"horizon": 20}, "too few to tune")],
)
def test_what_cannot_be_tuned_is_refused(tmp_path, capsys, settings, message):
    assert main(["tune", str(write_dataset(tmp_path, SALES, **SETTINGS | settings))]) == 2
    assert message in capsys.readouterr().err


def test_the_search_closes_in_on_the_optimum_and_prunes_bad_trials():
    space, history = {"l2": spaces.search_space("lightgbm", 3)["l2"]}, []
    for _ in range(30):
        history.append(
            search.next_trial(space, history, lambda p, _: abs(np.log(p.get("l2", 300) / 5)), seed=0)
        )
    assert search.best_trial(history)["parameters"]["l2"] == pytest.approx(5, rel=0.25)
    assert sum(len(trial["scores"]) == 1 for trial in history) >= 5


@pytest.mark.parametrize("model", [name for name in MODELS if MODELS[name].tunable])
def test_every_space_gives_settings_that_its_model_takes(model):
    earlier = [{"parameters": {}, "scores": [1, 1]}]
    trial = search.next_trial(spaces.search_space(model, 6), earlier, lambda *_: 1, seed=0)
    settings = spaces.as_settings(trial["parameters"])
    assert ModelSettings(**settings).model_dump(exclude_none=True).keys() <= MODELS[model].defaults.keys()
    assert len(settings) >= 5
