"""Whatever goes wrong, a reader of `latest` gets a whole forecast, and a retry finishes the job."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

from shelfcast.artifacts.folders.forecast import TRAINING
from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.artifacts.jobs import job_folder, jobs
from shelfcast.artifacts.opening import reopen
from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.tables import TABLES
from shelfcast.stages import publish as publishing_stage
from shelfcast.stages.publish import publish
from shelfcast.store import publishing
from shelfcast.workflows import command
from shelfcast.workflows.in_process import perform
from shelfcast.workflows.order import COMBINE_STAGE, TRAIN_STAGE
from tests.shop import BY_ITEM, forecast, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(20)
SETTINGS = {"hierarchy": BY_ITEM, "models": ["tsb"]}

# Kills itself when its write number N is all but done: the content is on disk, and not yet in its place.
DYING = """
import itertools, os, pathlib, signal, sys
from shelfcast.stages.publish import publish
from shelfcast.artifacts.opening import reopen

replace, writes = pathlib.Path.replace, itertools.count()
def dying(draft, path):
    if next(writes) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(draft, path)
pathlib.Path.replace = dying
publish(reopen(dict(zip(sys.argv[2::2], sys.argv[3::2]))))
"""


@pytest.fixture
def unpublished(tmp_path, monkeypatch):
    """A published forecast, and a newer run that has all but its last stage behind it."""
    file, _ = forecast(tmp_path, SALES, week(18), **SETTINGS)
    with monkeypatch.context() as patch:
        patch.setattr(publishing_stage, "publish", lambda run: None)
        return file, command.run_pipeline(load_dataset(file))


def assert_whole(file):
    """Returns the cutoff of `latest`."""
    (cutoff,) = {cutoff for table in TABLES for cutoff in read_table(file, table)["cutoff"]}
    stable = pl.read_parquet(file.parent / "shelfcast-store/shop/tables/forecasts/*/*.parquet")
    assert set(stable["cutoff"].value_counts()["count"]) == {15}
    assert stable.filter(cutoff=cutoff).equals(read_table(file))
    return cutoff


def test_kill_9_at_every_write_of_the_publish_stage(unpublished, tmp_path):
    file, run = unpublished
    store, reference = Path(run.dataset.store), list(itertools.chain(*run.reference.items()))
    shutil.copytree(store, tmp_path / "before")
    for write in itertools.count():
        code = subprocess.run([sys.executable, "-c", DYING, str(write), *reference]).returncode
        if code == 0:
            break
        # Only the copy of `latest` is written after it.
        assert (code, assert_whole(file)) == (-signal.SIGKILL, week(18 + (write == len(TABLES) + 5)))
        assert publish(reopen(run.reference))["latest"]
        assert assert_whole(file) == week(19)
        shutil.rmtree(store)
        shutil.copytree(tmp_path / "before", store)
    assert write == len(TABLES) + 6
    assert assert_whole(file) == week(19)


def test_a_disk_that_fills_at_any_write_is_named_and_loses_nothing(unpublished, monkeypatch):
    file, run = unpublished
    fsync = os.fsync
    for room in itertools.count():
        writes = itertools.count()

        def filling(descriptor, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")
            fsync(descriptor)

        monkeypatch.setattr(os, "fsync", filling)
        try:
            publish(run)
            break
        except Unavailable as error:
            assert "is full" in (said := str(error))
        assert assert_whole(file) == week(18 + ("is published" in said and "latest.json" not in said))
        assert not list(file.parent.glob("**/.*.tmp"))
    assert room > len(TABLES)
    assert assert_whole(file) == week(19)


def test_two_runs_racing_on_one_cutoff_leave_the_later_one_everywhere(tmp_path, monkeypatch):
    file = write_dataset(tmp_path, SALES, **SETTINGS)
    monkeypatch.setattr(publishing_stage, "publish", lambda run: None)
    runs = [command.run_pipeline(load_dataset(file, {"models": [name]})) for name in ("tsb", "sba")]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(publish, runs))[1]["latest"]
    assert assert_whole(file) == week(19)
    assert set(read_table(file, "series")["models"]) == {"sba"}


@pytest.mark.parametrize(
    "damage", [lambda content: content[:-9], lambda content: content[:40] + b"x" + content[41:]]
)
def test_a_damaged_stage_file_is_found_and_redoing_its_task_mends_it(unpublished, damage):
    file, run = unpublished
    job = jobs(run)[0]
    path = Path(run.store.url(f"{run.folder}/{job_folder(job).forecasts.path}"))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(UserError, match=f"{path} is not as it was written"):
        perform(run, [COMBINE_STAGE])
    assert assert_whole(file) == week(18)
    perform(run, [TRAIN_STAGE, COMBINE_STAGE])
    assert publish(run)["latest"]


def test_a_store_of_a_newer_format_is_refused_before_anything_is_written(tmp_path, capsys):
    file, run = forecast(tmp_path, SALES, week(18), **SETTINGS)
    run.store.write("shop/latest.json", b'{"format_version": 2}')
    before = run.store.keys("shop")
    for words in (["run"], ["prune", "--older-than", "0"], ["export", "--out", str(tmp_path / "out.csv")]):
        assert main([*words, str(file)]) == 2
        assert "format version 2" in capsys.readouterr().err
    assert run.store.keys("shop") == before


def test_prune_removes_old_runs_and_never_what_is_published(unpublished, capsys):
    file, unfinished = unpublished
    replaced, kept = (command.run_pipeline(load_dataset(file)) for _ in range(2))
    assert main(["rollback", str(file)]) == 0
    for flags in ([], ["--older-than", "0", "--dry-run"]):
        assert main(["prune", str(file), *flags]) == 0
    assert all(run.store.keys(run.folder) for run in (unfinished, replaced))
    assert main(["prune", str(file), "--older-than", "0"]) == 0
    assert not any(Path(run.store.url(run.folder)).exists() for run in (unfinished, replaced))
    capsys.readouterr()
    assert main(["runs", str(file)]) == 0
    assert [line.split()[2] for line in capsys.readouterr().out.splitlines()] == [
        "state",
        "latest",
        "published",
    ]
    assert assert_whole(file) == week(18)
    assert kept.sealed


@pytest.mark.parametrize("name", ["../up", "a/b", "$(id)", ".", "a b", "a\n"])
def test_a_name_cannot_leave_the_store(tmp_path, name):
    with pytest.raises(UserError, match="cannot name a DAG and a folder"):
        load_dataset(write_dataset(tmp_path, SALES, name=name))


@pytest.mark.parametrize("name", ["ingest/settings.json", "monitor/stage.json"])
def test_altered_settings_and_receipts_are_found(unpublished, name):
    file, run = unpublished
    path = Path(run.store.url(f"{run.folder}/{name}"))
    path.write_text(
        path.read_text().replace('"horizon": 3', '"horizon": 4').replace('"gate": []', '"gate": ["no"]')
    )
    with pytest.raises(UserError, match=f"{name} is not as it was written"):
        publish(reopen(run.reference))
    assert assert_whole(file) == week(18)


@pytest.mark.parametrize("name", ["manifest.json", "tables/forecasts.parquet"])
def test_a_damaged_old_run_does_not_stop_a_new_one(tmp_path, name):
    file, old = forecast(tmp_path, SALES, week(18), **SETTINGS)
    old.store.delete([f"{old.folder}/{name}"])
    assert command.run_pipeline(load_dataset(file)).summary(MONITOR)["previous"] is None
    assert read_table(file)["cutoff"][0] == week(19)


def test_a_run_pruned_while_it_is_promoted_is_not_pointed_at(tmp_path):
    file, old = forecast(tmp_path, SALES, **SETTINGS)
    command.run_pipeline(load_dataset(file))
    found = publishing.open_run(old.store, old.folder)
    assert main(["prune", str(file), "--older-than", "0"]) == 0
    with pytest.raises(UserError, match="has just been pruned"):
        publishing.publish(found, by_hand=True)
    assert read_table(file, cutoff=str(week(19))).equals(read_table(file))


def test_a_model_that_fails_only_in_backtest_windows_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "shelfcast.forecast.models.tsb.Tsb.fit", lambda _, panel, cells: 1 / (panel.length == 20)
    )
    _, run = forecast(tmp_path, SALES, **SETTINGS)
    assert run.summary(TRAINING)["fallbacks"] == {
        "tsb, in backtest windows: ZeroDivisionError: division by zero": 15
    }


def test_a_forecast_needs_no_right_to_delete(tmp_path, monkeypatch):
    def refuse(store, keys):
        raise UserError("Access was denied")

    monkeypatch.setattr("shelfcast.store.folder.FolderStore.delete", refuse)
    file, _ = forecast(tmp_path, SALES, **SETTINGS)
    assert assert_whole(file) == week(19)
