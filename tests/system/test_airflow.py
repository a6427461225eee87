"""The DAGs in real Airflow: `shelfcast up` starts the API server, the scheduler and the DAG processor."""

import contextlib
import re
import sqlite3
import subprocess
import sys
import urllib.error
from pathlib import Path

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.local.project import BUNDLE, Project
from shelfcast.workflows.command import run_pipeline
from tests.compatibility.make_revised import editor
from tests.servers import wait_until
from tests.shop import BY_ITEM, forecast, item_sales, read_table, week, weekly_sales, write_dataset
from tests.system.local import local_airflow

pytestmark = pytest.mark.system
SALES = weekly_sales(30).filter(item="007")
RISING = item_sales([week(n) for n in range(30)], range(1, 31))
ONE_JOB = {"hierarchy": BY_ITEM, "levels": ["item"], "models": ["naive"]}
NAMES = "shop", "weekly", "stale", "bad_data", "downstream", "gated", "killed"


def write_datasets(project):
    notify = {
        "notifier": "tests.system.notifier.FileNotifier",
        "arguments": {
            "path": str(project.root / "notes"),
            "text": "{{ shelfcast.dataset }} {{ shelfcast.event }}: {{ shelfcast.message }}",
        },
    }

    def write(name, rows, sales=None, **settings):
        sales = sales or {"path": f"{name}.csv"}
        write_dataset(
            project.datasets, rows, f"{name}.yaml", name=name, sales=sales, notify=[notify], **settings
        )

    write("shop", SALES, schedule=None, compute={"neural_queue": "gpu", "neural_pool": "gpus"})
    with contextlib.closing(sqlite3.connect(project.root / "shop.db")) as database, database:
        database.execute("create table sales (date, item, units)")
        database.executemany("insert into sales values (?, ?, ?)", RISING.cast({"date": pl.String}).rows())
    lenient = {"severity": {"stale": "note"}}
    query = {"path": None, "query": "select * from sales", "connection": "shop"}
    (project.datasets / "stock.csv").write_text("item,on_hand\na,0\n")
    orders = {"lead_time": 1, "stock": {"path": "stock.csv"}}
    write("weekly", None, query, validation=lenient, orders=orders, **ONE_JOB)
    write("stale", SALES)
    write("bad_data", SALES.write_csv() + f"{week(3)},north,s0,c0,007,{{{{ 7*7 }}}},2,0\n", schedule=None)
    write(
        "downstream",
        RISING,
        schedule={"assets": ["shelfcast://shop/forecasts"]},
        validation=lenient,
        orders={"lead_time": 1},
        replay={"service_levels": []},
        **ONE_JOB,
    )
    days = pl.date_range(week(0), week(9), eager=True)
    busy = item_sales(days, [(10 + 90 * (n % 7 == 5)) * (1 + (n > 56)) + n % 2 for n in range(len(days))])
    write(
        "gated",
        busy,
        frequency="daily",
        horizon=7,
        schedule=None,
        rules={"sudden_changes": "demand"},
        **ONE_JOB,
    )
    write("broken", None, horizn=3)
    # As the stage's interpreter, it is started by the task's own process.
    (killer := project.root / "killer").write_text("#!/bin/sh\nkill -KILL $PPID\n")
    killer.chmod(0o700)
    deadly = {"retries": 0, "stages": {name: {"python": str(killer)} for name in ("backtest", "revise")}}
    write("killed", RISING, schedule=None, compute=deadly, **ONE_JOB)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("project"))
    write_datasets(project)
    with local_airflow(project) as api:
        yield api


def notes(airflow, start):
    def written():
        path = airflow.project.root / "notes"
        return path.exists() and re.search(rf"^{start}: .*?(?=^\w+ \w+: |\Z)", path.read_text(), re.M | re.S)

    return wait_until(written, start, 60)[0]


def test_it_listens_on_loopback_only(airflow):
    services = psutil.Process(airflow.process.pid).children(recursive=True)
    listening = {
        c.laddr.ip for one in services for c in one.net_connections() if c.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}


def test_a_broken_dataset_file_is_an_import_error_and_the_others_work(airflow):
    (error,) = wait_until(lambda: airflow("/importErrors")["import_errors"], "the import error")
    assert "broken.yaml" in error["stack_trace"]
    assert "Did you mean 'horizon'?" in error["stack_trace"]
    wanted = {f"{verb}_{name}" for verb in ("forecast", "backtest", "revise", "tune") for name in NAMES}
    wanted |= {"replay_downstream", "replay_weekly"}
    wait_until(lambda: {dag["dag_id"] for dag in airflow("/dags")["dags"]} == wanted, "all DAGs")
    assert airflow("/dags/forecast_weekly")["timetable_summary"] == "0 3 * * 1"
    assert [plugin["name"] for plugin in airflow("/plugins")["plugins"]].count("shelfcast") == 1
    for task in airflow("/dags/forecast_shop/tasks")["tasks"]:
        assert (task["retries"], task["retry_exponential_backoff"]) == (3, 2)
        assert task["execution_timeout"]["seconds"] == 240 * 60


def test_a_triggered_run_with_a_cleared_task_equals_the_command_line_and_starts_the_next_dag(
    airflow, tmp_path
):
    airflow.unpause("forecast_downstream")
    airflow("/pools", {"name": "gpus", "slots": 0})  # holds the run open
    form = {"models": ["lightgbm", "nhits"], "reconciliation": "mint_struct"}
    run_id = airflow.trigger("forecast_shop", cutoff=str(week(25)), **form)

    def trained():
        tasks = [task for task in airflow.tasks("forecast_shop", run_id) if task["task_id"] == "train.fit"]
        return {
            task["rendered_map_index"]: task["try_number"] for task in tasks if task["state"] == "success"
        }

    def files():
        found = airflow.project.datasets.glob("shelfcast-store/shop/runs/*/*/train/*/forecasts.parquet")
        return {path.parent.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in found}

    wait_until(lambda: trained(), "LightGBM")
    before = files()
    clear = {"dry_run": False, "only_failed": False, "dag_run_id": run_id, "task_ids": [["train.fit", 0]]}
    airflow("/dags/forecast_shop/clearTaskInstances", clear | {"reset_dag_runs": False})
    wait_until(lambda: trained() == {"quick models": 2}, "the cleared task")
    again, first = files()["smooth.lightgbm"], before["smooth.lightgbm"]
    assert (again[0], again[1] > first[1]) == (first[0], True)

    airflow("/pools/gpus", {"pool": "gpus", "slots": 1, "include_deferred": False}, "PATCH")
    state, tasks = airflow.finished("forecast_shop", run_id)
    assert state == "success"
    routed = {
        task["rendered_map_index"]
        for task in tasks
        if (task["queue"], task["pool"], task["state"]) == ("gpu", "gpus", "success")
    }
    assert routed == {"smooth · nhits", "aggregates · nhits"}
    alone, _ = forecast(tmp_path, SALES, week(25), **form)
    assert_frame_equal(
        read_table(airflow.project.datasets / "shop.yaml"), read_table(alone), check_exact=True
    )

    (event,) = airflow("/assets/events?source_dag_id=forecast_shop")["asset_events"]
    assert (event["uri"], event["extra"]["cutoff"]) == ("shelfcast://shop/forecasts", str(week(25)))
    assert Path(event["extra"]["tables"]["forecasts"]).is_file()
    (following,) = wait_until(lambda: airflow.runs("forecast_downstream"), "the downstream run")
    state, tasks = airflow.finished("forecast_downstream", following["dag_run_id"])
    stages = sorted(task["task_id"].partition(".")[0] for task in tasks if task["state"] != "skipped")
    assert (state, stages) == ("success", sorted(set(stages)))  # a small run has one task for each stage


def backfill(airflow, first, last, *flags):
    # Airflow refuses a second backfill until its scheduler has closed the first, up to 30 s after its end.
    wait_until(
        lambda: all(one["completed_at"] for one in airflow("/backfills?dag_id=forecast_weekly")["backfills"]),
        "the end of earlier backfills",
    )
    dates = "--from-date", str(first), "--to-date", f"{last}T23:00"
    command = "backfill", "create", "--dag-id", "forecast_weekly", *dates, *flags
    with airflow.project.airflow(
        *command, settings={"PYTHONPATH": str(BUNDLE)}, stdout=subprocess.PIPE
    ) as process:
        output = process.stdout.read()
    assert process.returncode == 0, output


def test_scheduled_dated_and_backfilled_runs_each_take_their_own_cutoff(airflow, tmp_path):
    airflow(
        "/connections",
        {"connection_id": "shop", "conn_type": "sqlite", "host": str(airflow.project.root / "shop.db")},
    )
    airflow.trigger("forecast_weekly", logical_date=f"{week(10)}T12:00:00Z")
    backfill(airflow, week(20), week(23), "--run-backwards", "--max-active-runs", "3")
    wait_until(lambda: len(airflow.runs("forecast_weekly")) == 6, "all runs")
    assert {
        airflow.finished("forecast_weekly", run["dag_run_id"])[0] for run in airflow.runs("forecast_weekly")
    } == {"success"}

    runs = sorted(
        (run for run in airflow.runs("forecast_weekly") if run["run_type"] == "backfill"),
        key=lambda run: run["logical_date"],
    )
    assert runs[-1]["end_date"] < runs[0]["end_date"]
    assert runs[-2]["start_date"] < runs[-1]["end_date"]
    file = airflow.project.datasets / "weekly.yaml"
    for number in (9, 19, 20, 21, 22):
        alone, _ = forecast(tmp_path / str(number), RISING, week(number), **ONE_JOB)
        assert_frame_equal(read_table(file, cutoff=str(week(number))), read_table(alone), check_exact=True)
    assert read_table(file)["cutoff"][0] == week(29)

    macro = (
        "from airflow import plugins_manager; plugins_manager.integrate_macros_plugins();"
        "from airflow.sdk.execution_time import macros; print(macros.shelfcast.published_table('weekly'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", macro], env=airflow.project.environment(), capture_output=True, text=True
    )
    assert re.search(rf"/runs/{week(29)}/.*/forecasts.parquet", done.stdout), done.stderr


def test_a_backfill_over_a_revised_cutoff_leaves_it_standing_and_emits_no_event(airflow):
    file, earlier = airflow.project.datasets / "weekly.yaml", airflow.runs("forecast_weekly")
    assert read_table(file, "orders", str(week(20))).is_empty()
    proposal = {"node": {"item": "a"}, "start": str(week(30)), "set": 45, "reason": "Fair"}
    editor(file.parent).post("/api/datasets/weekly/overrides", json=proposal).raise_for_status()
    assert main(["revise", str(file)]) == 0
    orders, events = read_table(file, "orders"), airflow("/assets/events?source_dag_id=forecast_weekly")

    backfill(airflow, week(30), week(30))
    wait_until(lambda: len(airflow.runs("forecast_weekly")) > len(earlier), "the backfill")
    (run,) = (one for one in airflow.runs("forecast_weekly") if one["logical_date"].startswith(str(week(30))))
    state, tasks = airflow.finished("forecast_weekly", run["dag_run_id"])
    (publishing,) = (task for task in tasks if task["task_id"] == "publish")
    assert (state, publishing["state"], publishing["try_number"]) == ("success", "skipped", 1)
    assert airflow("/assets/events?source_dag_id=forecast_weekly")["total_entries"] == events["total_entries"]
    assert read_table(file)["mean"][0] == 45
    assert orders["order_quantity"].sum() > 0 and read_table(file, "orders").equals(orders)


def test_bad_data_fails_at_once_and_notifies_with_its_text_as_text(airflow):
    state, tasks = airflow.finished("forecast_bad_data", airflow.trigger("forecast_bad_data"))
    ran = {task["task_id"]: (task["state"], task["try_number"]) for task in tasks if task["try_number"]}
    assert (state, ran) == ("failed", {"ingest.read": ("success", 1), "validate": ("failed", 1)})
    assert "{{ 7*7 }}" in notes(airflow, "bad_data failure")
    (log,) = airflow.project.home.glob("logs/dag_id=forecast_bad_data/*/task_id=validate/*.log")
    assert len(log.read_text().splitlines()) < 30


def test_a_scheduled_run_fails_on_stale_sales(airflow):
    airflow.unpause("forecast_stale")
    (run,) = wait_until(lambda: airflow.runs("forecast_stale"), "the scheduled run")
    assert airflow.finished("forecast_stale", run["dag_run_id"])[0] == "failed"
    assert "weekly periods missing before this run" in notes(airflow, "stale failure")


def test_the_gate_and_drift_notify_and_the_form_overrides_the_gate(airflow):
    file = airflow.project.datasets / "gated.yaml"
    run_pipeline(load_dataset(file, {"models": ["seasonal_naive"]}), str(week(8)))
    state, tasks = airflow.finished("forecast_gated", airflow.trigger("forecast_gated"))
    assert [(task["task_id"], task["try_number"]) for task in tasks if task["state"] == "failed"] == [
        ("publish", 1)
    ]
    assert "stored but not published" in notes(airflow, "gated held")
    assert "too low" in notes(airflow, "gated drift")
    assert (state, read_table(file)["cutoff"][0]) == ("failed", week(8))
    assert (
        airflow.finished("forecast_gated", airflow.trigger("forecast_gated", override_gate=True))[0]
        == "success"
    )
    assert read_table(file)["cutoff"][0] == week(9)


def test_the_backtest_and_tuning_dags(airflow, tmp_path):
    form = {"cutoffs": 2, "compared_models": ["tsb"], "methods": ["bottom_up"]}
    backtest = airflow.trigger("backtest_downstream", **form)
    tuning = airflow.trigger("tune_downstream", models=["lightgbm"], trials=2, preset="fast")
    state, tasks = airflow.finished("backtest_downstream", backtest)
    mapped = {task["rendered_map_index"] for task in tasks if task["task_id"] == "backtest.forecast_cutoff"}
    assert (state, mapped) == ("success", {str(week(23)), str(week(26))})
    file, out = airflow.project.datasets / "downstream.yaml", tmp_path / "out.csv"
    assert main(["export", str(file), "--table", "backtest", "--out", str(out)]) == 0
    assert set(pl.read_csv(out)["model"]) == {"seasonal_naive", "tsb", "combined"}
    assert airflow.finished("tune_downstream", tuning)[0] == "success"
    assert list(file.parent.glob(f"shelfcast-store/downstream/tuned/smooth.lightgbm/{week(29)}.json"))


def test_the_replay_dag(airflow, tmp_path):
    state, tasks = airflow.finished("replay_downstream", airflow.trigger("replay_downstream", periods=2))
    mapped = {task["rendered_map_index"] for task in tasks if task["task_id"] == "replay.play_policy"}
    assert (state, mapped) == ("success", {"settings", "cover"})
    file, out = airflow.project.datasets / "downstream.yaml", tmp_path / "out.csv"
    assert main(["export", str(file), "--table", "replay", "--out", str(out)]) == 0
    assert pl.read_csv(out).select("policy", "demand").rows() == [("settings", 30), ("cover", 30)]


@pytest.mark.parametrize(
    "form", [{"models": ["crystal_ball"]}, {"cutoff": "../../$(id)"}, {"preset": "; ls"}]
)
def test_the_form_refuses_a_bad_value(airflow, form):
    with pytest.raises(urllib.error.HTTPError) as error:
        airflow.trigger("forecast_shop", **form)
    assert (error.value.code, next(iter(form)).encode() in error.value.read()) == (400, True)


def test_parsing_the_dags_imports_no_forecasting_library_and_reads_no_store(airflow):
    files = [str(path) for path in (*BUNDLE.glob("dags/[!d]*.py"), *BUNDLE.glob("plugins/*.py"))]
    script = f"import runpy, sys; [runpy.run_path(file) for file in {files}]; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], env=airflow.project.environment(), capture_output=True, text=True
    )
    modules = set(done.stdout.split())
    assert "shelfcast.core.discovery" in modules, done.stderr
    assert not modules & {
        "polars",
        "torch",
        "lightgbm",
        "statsforecast",
        "great_expectations",
        "shelfcast.store",
    }


def test_a_run_notifies_once_whether_its_tasks_are_killed_or_fail(airflow):
    forms = {"revise_killed": {}, "backtest_killed": {"cutoffs": 2}, "revise_bad_data": {}}
    runs = {dag: airflow.trigger(dag, **form) for dag, form in forms.items()}
    ended = {dag: airflow.finished(dag, run_id) for dag, run_id in runs.items()}
    assert [sum(task["state"] == "failed" for task in tasks) for _, tasks in ended.values()] == [1, 2, 1]

    def told(dag):
        note = rf"^(\w+ \w+: .*)\n{airflow.address}/dags/{dag}/runs/"
        return (path := airflow.project.root / "notes").exists() and re.findall(note, path.read_text(), re.M)

    wait_until(lambda: all(map(told, runs)), "the notifications", 60)
    (single,), (mapped,), (ordinary,) = map(told, runs)
    assert single.startswith("killed failure: The task revise ended without a message")
    assert mapped.startswith("killed failure: The task backtest.forecast_cutoff ended without a message")
    assert ordinary.startswith("bad_data failure: Nothing is published")
