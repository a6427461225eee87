"""The DAG in real Airflow: `shelfcast up` starts the API server, the scheduler and the DAG processor."""

import contextlib
import json
import re
import signal
import sqlite3
import subprocess
import sys
import urllib.request
from pathlib import Path

import psutil
import pytest
from polars.testing import assert_frame_equal

from shelfcast.config import load_dataset
from shelfcast.local.project import BUNDLE, Project
from shelfcast.stages.pipeline import run_pipeline
from tests.data import BY_ITEM, read_table, week, weekly_sales, write_dataset
from tests.servers import BIN, free_ports, running, wait_until

SALES = weekly_sales(30).filter(item="007")


class Airflow:
    def __init__(self, project, address, password, process):
        self.project, self.address, self.process, self.token = project, address, process, ""
        self.token = self.request("/auth/token", {"username": "admin", "password": password})["access_token"]

    def request(self, path, body=None, method=None):
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(
            self.address + path, body and json.dumps(body).encode(), headers, method=method
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return json.load(response)

    def __call__(self, path, *arguments):
        return self.request(f"/api/v2{path}", *arguments)

    def finished(self, dag, run_id):
        """The run's state and its task instances, once it has ended."""
        path = f"/dags/{dag}/dagRuns/{urllib.parse.quote(run_id)}"
        wait_until(lambda: self(path)["state"] in ("success", "failed"), f"{dag} to end", 400)
        return self(path)["state"], self(f"{path}/taskInstances")["task_instances"]

    def trigger(self, dag, **form):
        self(f"/dags/{dag}", {"is_paused": False}, "PATCH")
        return self(f"/dags/{dag}/dagRuns", {"logical_date": None, "conf": form})["dag_run_id"]


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("project"))
    datasets, (port,), log = project.datasets, free_ports(1), project.root / "up.log"
    write_dataset(
        datasets,
        SALES,
        file="shop.yaml",
        schedule=None,
        compute={"neural_queue": "gpu", "neural_pool": "gpus"},
    )
    with contextlib.closing(sqlite3.connect(project.root / "shop.db")) as database:
        rows = ", ".join(f"('{week(n)}', 'a', {n + 1})" for n in range(30))
        database.executescript(f"create table sales (date, item, units); insert into sales values {rows}")
    query = {"path": None, "query": "select * from sales", "connection": "shop"}
    lenient = {"severity": {"stale": "note"}}
    write_dataset(
        datasets,
        None,
        file="weekly.yaml",
        name="weekly",
        sales=query,
        hierarchy=BY_ITEM,
        models=["tsb"],
        validation=lenient,
    )
    write_dataset(datasets, SALES, file="stale.yaml", name="stale")
    bad = SALES.write_csv() + f"{week(3)},north,s0,c0,007,lots,2,0\n"
    write_dataset(
        datasets, bad, file="bad_data.yaml", name="bad_data", sales={"path": "bad.csv"}, schedule=None
    )
    write_dataset(datasets, None, file="broken.yaml", name="broken", horizn=3)
    command = [BIN / "shelfcast", "up", "--project", project.root, "--port", str(port)]
    with running(command, log, stop=signal.SIGTERM) as process:
        wait_until(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, "Airflow")
        ready = re.search(r"ready at (\S+)\s+Login\s+admin\s+Password\s+(\S+)", log.read_text())
        assert ready, log.read_text()
        yield Airflow(project, ready[1], ready[2], process)
        services = psutil.Process(process.pid).children(recursive=True)
    assert not [one for one in psutil.wait_procs(services, 10)[1] if one.status() != psutil.STATUS_ZOMBIE]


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
    dags = {dag["dag_id"]: dag for dag in airflow("/dags")["dags"]}
    assert set(dags) == {"forecast_shop", "forecast_weekly", "forecast_bad_data", "forecast_stale"}
    assert not any(dag["has_import_errors"] for dag in dags.values())
    assert dags["forecast_weekly"]["timetable_summary"] == "0 3 * * 1"
    assert [plugin["name"] for plugin in airflow("/plugins")["plugins"]].count("shelfcast") == 1


def test_a_triggered_run_follows_the_form_and_equals_the_command_line(airflow, tmp_path):
    airflow("/pools", {"name": "gpus", "slots": 1})
    form = {"models": ["lightgbm", "nhits"], "reconciliation": "mint_struct"}
    state, tasks = airflow.finished(
        "forecast_shop", airflow.trigger("forecast_shop", cutoff=str(week(25)), **form)
    )
    assert state == "success"
    training = {
        t["rendered_map_index"]: (t["queue"], t["pool"]) for t in tasks if t["task_id"].startswith("train")
    }
    assert training["smooth · nhits"] == training["aggregates · nhits"] == ("gpu", "gpus")
    assert training["smooth · lightgbm"] == ("default", "default_pool")

    alone = write_dataset(tmp_path, SALES, **form)
    run_pipeline(load_dataset(alone), str(week(25)))
    assert_frame_equal(
        read_table(airflow.project.datasets / "shop.yaml"), read_table(alone), check_exact=True
    )
    (event,) = airflow("/assets/events?source_dag_id=forecast_shop")["asset_events"]
    assert (event["uri"], event["extra"]["cutoff"]) == ("shelfcast://shop/forecasts", str(week(25)))
    assert Path(event["extra"]["tables"]["forecasts"]).is_file()


def test_a_backfill_forecasts_as_of_its_date_and_leaves_latest_to_the_scheduled_run(airflow):
    database = str(airflow.project.root / "shop.db")
    airflow("/connections", {"connection_id": "shop", "conn_type": "sqlite", "host": database})
    airflow("/dags/forecast_weekly", {"is_paused": False}, "PATCH")
    airflow(
        "/backfills",
        {
            "dag_id": "forecast_weekly",
            "from_date": f"{week(20)}T00:00:00Z",
            "to_date": f"{week(20)}T23:00:00Z",
        },
    )
    wait_until(lambda: airflow("/dags/forecast_weekly/dagRuns")["total_entries"] == 2, "both runs")
    runs = airflow("/dags/forecast_weekly/dagRuns")["dag_runs"]
    states = {run["run_type"]: airflow.finished("forecast_weekly", run["dag_run_id"])[0] for run in runs}
    assert states == {"scheduled": "success", "backfill": "success"}
    file = airflow.project.datasets / "weekly.yaml"
    assert read_table(file, cutoff=str(week(19)))["date"].min() == week(20)
    assert read_table(file)["cutoff"][0] == week(29)

    macro = (
        "from airflow import plugins_manager; plugins_manager.integrate_macros_plugins();"
        "from airflow.sdk.execution_time import macros; print(macros.shelfcast.published_table('weekly'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", macro], env=airflow.project.environment(), capture_output=True, text=True
    )
    assert re.search(rf"/runs/{week(29)}/.*/forecasts.parquet", done.stdout), done.stderr


def test_bad_data_fails_validation_at_once_and_nothing_is_trained(airflow):
    state, tasks = airflow.finished("forecast_bad_data", airflow.trigger("forecast_bad_data"))
    ran = {task["task_id"]: (task["state"], task["try_number"]) for task in tasks if task["try_number"]}
    assert (state, ran) == ("failed", {"ingest": ("success", 1), "validate": ("failed", 1)})


def test_a_scheduled_run_fails_on_stale_sales(airflow):
    airflow("/dags/forecast_stale", {"is_paused": False}, "PATCH")
    (run,) = wait_until(lambda: airflow("/dags/forecast_stale/dagRuns")["dag_runs"], "the scheduled run")
    assert airflow.finished("forecast_stale", run["dag_run_id"])[0] == "failed"
    (page,) = airflow.project.datasets.glob("shelfcast-store/stale/runs/*/*/validate/data_docs.html")
    assert "weekly periods missing before this run" in page.read_text()


def test_the_form_refuses_an_unknown_model(airflow):
    with pytest.raises(urllib.error.HTTPError) as error:
        airflow.trigger("forecast_shop", models=["crystal_ball"])
    assert b"crystal_ball" in error.value.read()


def test_parsing_the_dags_imports_no_forecasting_library(airflow):
    script = (
        f"import runpy, sys; runpy.run_path({str(BUNDLE / 'dags' / 'forecast.py')!r}); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=airflow.project.environment(), capture_output=True, text=True
    )
    modules = set(done.stdout.split())
    assert "shelfcast.discovery" in modules, done.stderr
    assert not modules & {
        "polars",
        "torch",
        "lightgbm",
        "statsforecast",
        "great_expectations",
        "shelfcast.store",
    }
