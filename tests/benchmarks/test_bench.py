"""The bench scores what a run publishes, and its cache is never stale."""

import os
import re
import shutil
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.artifacts.decided import reconciled_outlook
from shelfcast.artifacts.partitions import only_partition
from shelfcast.core.config import load_dataset
from shelfcast.workflows.command import run_pipeline
from tests.shop import BY_ITEM, frame, week, write_dataset

BENCHMARKS, PACKAGE = Path(__file__).parents[2] / "benchmarks", Path(shelfcast.__file__).parent
UNITS = np.random.default_rng(0).poisson(np.arange(5, 45, 5)[:, None], (8, 60)).astype(float)
ORIGIN, CUTOFF = 55, str(week(54))
TREE_JOBS = 2  # for the series and for the total


class Bench:
    """A copy of the code that a test may edit, a dataset, and a cache that it shares with other copies."""

    def __init__(self, folder, data, cache):
        self.folder, self.data, self.cache = folder, data, cache
        shutil.copytree(PACKAGE, folder / "shelfcast")

    def start(self, *words):
        places = self.data, "--cache", self.cache, "--trials", self.folder
        command = sys.executable, BENCHMARKS / "bench.py", *places, "--seeds", "0", *words
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def computed(self, *words):
        """By kind: how many results a trial did not find in the cache."""
        done = self.start(*words)
        assert done.returncode == 0, done.stderr
        counts = re.findall(r" ([a-z ]+) (\d+)/", done.stdout.partition("Not in the cache:")[2])
        assert len(counts) == 5
        return {kind: int(count) for kind, count in counts if int(count)}

    def saved(self, table="scores"):
        return pl.read_parquet(self.folder / "latest" / f"{table}.parquet")

    def append(self, module, code):
        file = self.folder / "shelfcast" / module
        file.write_text(f"{file.read_text()}\n{code}\n")


def write_shop(data, units=UNITS):
    file = write_dataset(data / "shop", frame(units), hierarchy=BY_ITEM, models=["lightgbm_all", "tsb"])
    file.with_name("cutoffs.txt").write_text(CUTOFF)
    return file


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    write_shop(folder / "data")
    found = Bench(folder, folder / "data", folder / "cache")
    computed = found.computed()
    assert len(computed) == 5
    assert computed["jobs"] > TREE_JOBS
    return found


@pytest.fixture
def bench(first, tmp_path):
    return Bench(tmp_path, first.data, shutil.copytree(first.cache, tmp_path / "cache"))


@pytest.fixture
def part(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return lambda name: import_module(f"trials.{name}")


def test_it_scores_the_forecast_of_a_run(first, tmp_path):
    settings = {"store": str(tmp_path), "gate.override": True}
    run = run_pipeline(load_dataset(first.data / "shop" / "dataset.yaml", settings), CUTOFF)
    outlook, sold = reconciled_outlook(only_partition(run)), np.vstack([UNITS.sum(0), UNITS])
    past, actual = sold[:, :ORIGIN], sold[:, ORIGIN : ORIGIN + 3]
    weight = past[:, -3:].sum(1) / past[0, -3:].sum() / 2
    errors = np.sqrt(((outlook.mean - actual) ** 2).mean(1) / (np.diff(past) ** 2).mean(1))
    low, high = outlook.predictive.quantiles([0.05, 0.95]).transpose(2, 0, 1)
    expected = {
        "wrmsse": weight @ errors,
        "bottom": 2 * weight[1:] @ errors[1:],
        "cover90": weight @ ((low <= actual) & (actual <= high)).mean(1),
        "bias": outlook.mean[0].sum() / actual[0].sum() - 1,
    }
    assert first.saved().select(*expected).row(0, named=True) == pytest.approx(expected, abs=1e-4)


def test_another_checkout_gets_the_same_scores_from_the_cache(first, bench):
    plot, baseline = bench.folder / "worst.svg", first.folder / "latest"
    assert bench.computed("--jobs", "2", "--against", baseline, "--plot", plot) == {}
    assert_frame_equal(bench.saved(), first.saved(), check_exact=True)
    assert "baseline" in plot.read_text()


def test_a_change_to_the_blend_refits_nothing(first, bench):
    doubled = "[dataclasses.replace(one, mean=2 * one.mean) for one in _combine(*given)]"
    code = f"import dataclasses\n_combine = combine\ncombine = lambda *given: {doubled}"
    bench.append("forecast/combine/combine.py", code)
    assert not bench.computed().keys() & {"fits", "spreads", "jobs"}
    assert bench.saved()["bias"][0] > first.saved()["bias"][0] + 0.5


def test_a_change_deep_in_the_structural_model_refits_what_builds_on_it(bench):
    halved = "dataclasses.replace(found := _fitted(*given), means=found.means / 2)"
    code = f"import dataclasses\n_fitted = Fit.fitted\nFit.fitted = lambda *given: {halved}"
    bench.append("forecast/structural/fit.py", code)
    assert bench.computed().keys() >= {"fits", "spreads", "jobs"}


def test_a_change_to_a_model_refits_that_model_alone(bench):
    bench.append("forecast/models/boosting.py", "CHANGED = True")
    assert bench.computed() == {"jobs": TREE_JOBS}


def test_a_change_to_the_reading_code_reads_again(bench):
    bench.append("data/read/values/numbers.py", "CHANGED = True")
    assert bench.computed() == {"ingestions": 1, "later sales": 1}


def test_a_seed_or_a_setting_misses_what_it_affects(bench):
    assert bench.computed("--seeds", "1").keys() == {"jobs"}
    assert bench.computed("--set", "model_settings.lightgbm_all.l2=1") == {"jobs": TREE_JOBS}
    assert bench.computed("--set", "history=40").keys() == {"ingestions", "fits", "spreads", "jobs"}


def test_changed_sales_miss_the_cache_under_the_same_name_size_and_time(bench):
    bench.data, changed = bench.folder / "data", UNITS.copy()
    file = write_shop(bench.data).with_name("sales.csv")
    bench.computed()
    changed[-1, 50], before = changed[-1, 50] + 1, file.stat()
    write_shop(bench.data, changed)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert bench.computed().keys() == {"ingestions", "later sales", "fits", "spreads", "jobs"}


def test_nothing_is_kept_if_the_source_is_edited_meanwhile(part, tmp_path, monkeypatch):
    (package := tmp_path / "edited").mkdir()
    (file := package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    now = time.time() + 1
    cache = part("cache").Cache(tmp_path / "cache", now)
    with pytest.raises(part("cache").Edited):
        cache.get("verb", ["edited"], 1, lambda: os.utime(file, (now + 1, now + 1)))
    os.utime(file, (now - 1, now - 1))
    assert cache.get("verb", ["edited"], 1, lambda: "new") == "new"


def test_ingestion_reads_no_setting_that_its_key_leaves_out(part):
    names = "|".join([*part("sales").OF_THE_METHOD, "models_for", "model_entry", "settings_for"])
    folders = "data/read", "data/prepare", "stages/ingest"
    files = [file for folder in folders for file in (PACKAGE / folder).rglob("*.py")]
    files += [PACKAGE / "artifacts" / f"{name}.py" for name in ("observed", "series", "shared")]
    assert [file.name for file in files if re.search(rf"dataset\.({names})\b", file.read_text())] == []


def test_a_difference_inside_the_noise_is_a_tie_and_other_sales_are_not_compared(part):
    def trial(truth, **datasets):
        rows = [(name, seed, one) for name, own in datasets.items() for seed, one in enumerate(own)]
        scores = dict.fromkeys(("bottom", "wspl", "cover90", "pit95", "bias"), 1.0)
        return pl.DataFrame(rows, ["dataset", "seed", "wrmsse"], orient="row").with_columns(
            cutoff=pl.lit(CUTOFF), truth=pl.lit(truth), **scores
        )

    calm, noisy, report = np.array([1, 1.001, 0.999]), np.array([1, 1.1, 0.9]), part("comparison").report
    baseline = trial("x", a=calm, b=noisy, c=noisy, d=calm)
    ours = trial("x", a=calm * 0.95, b=noisy * 0.9, c=noisy[::-1] * 0.95, d=calm * 1.05)
    assert re.search(r"wins-losses-ties +\| 2-1-1", report(ours, baseline))
    assert re.search(r"geometric mean +\| 0\.961", report(ours, baseline))
    assert f"had other sales: a at {CUTOFF}" in report(trial("y", a=calm), baseline)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--last", "1", "shpo"], "shpo is no folder of datasets"),
        (["--against", "lost"], "no trial called lost"),
        (["--set", "horizon=8"], "less than a horizon"),
    ],
)
def test_a_mistake_is_named(bench, words, message):
    done = bench.start(*words)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
