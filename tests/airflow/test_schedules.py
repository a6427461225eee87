"""Schedules, in an Airflow whose settings differ from the defaults."""

import json
import os
import subprocess
import sys

import pytest

from shelfcast.local.project import BUNDLE
from tests.shop import write_dataset

SCHEDULES = {
    "plain": "0 3 * * 1",
    "zoned": {"cron": "0 3 * * 1", "timezone": "America/New_York"},
    "fed": {"assets": ["S3://exports/sales/", "postgres://db/shop/public/sales", "by name"]},
    "refused": {"assets": ["airflow://sales"]},
}
SCRIPT = """
import json, runpy, sys
import pendulum
from airflow.dag_processing.dagbag import DagBag
from airflow.sdk import Asset
from airflow.serialization.encoders import coerce_to_core_timetable
from airflow.timetables.base import TimeRestriction
from shelfcast.airflow.tasks import local_time

bag = DagBag(sys.argv[1])
found = {"errors": list(bag.import_errors.values()), "dags": list(bag.dags)}
for name in ("plain", "zoned"):
    dag = bag.dags[f"forecast_{name}"]
    since = TimeRestriction(pendulum.datetime(2024, 3, 23), None, True)
    timetable = coerce_to_core_timetable(dag.timetable)
    run = timetable.next_dagrun_info(last_automated_data_interval=None, restriction=since)
    times = run.logical_date, run.run_after
    found[name] = [str(local_time({"dag": dag, "logical_date": one})) for one in times]
awaited = bag.dags["forecast_fed"].timetable.asset_condition.objects
found["awaited"] = [getattr(one, "uri", None) or one.name for one in awaited]
found["produced"] = [Asset(uri).uri for uri in sys.argv[2:]]
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schedules")
    for name, schedule in SCHEDULES.items():
        write_dataset(folder, None, f"{name}.yaml", name=name, schedule=schedule)
    settings = {
        "AIRFLOW_HOME": str(folder),
        "SHELFCAST_DATASETS": str(folder),
        "AIRFLOW__CORE__DEFAULT_TIMEZONE": "Asia/Tokyo",
        "AIRFLOW__SCHEDULER__CREATE_CRON_DATA_INTERVALS": "true",
    }
    command = [sys.executable, "-c", SCRIPT, BUNDLE / "dags", *SCHEDULES["fed"]["assets"][:2]]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(("name", "offset"), [("plain", "+09:00"), ("zoned", "-04:00")])
def test_a_run_is_dated_when_it_starts_in_the_zone_of_its_schedule(found, name, offset):
    assert found[name] == 2 * [f"2024-03-25 03:00:00{offset}"]


def test_an_asset_is_awaited_under_the_uri_that_its_producer_has(found):
    assert found["produced"] == ["s3://exports/sales", "postgres://db:5432/shop/public/sales"]
    assert found["awaited"] == [*found["produced"], "by name"]


def test_an_asset_that_airflow_refuses_is_an_import_error_of_that_dataset_alone(found):
    (error,) = found["errors"]
    assert "refused.yaml: schedule: Airflow does not take airflow://sales" in error
    assert {name for name in found["dags"] if name.startswith("forecast")} == {
        f"forecast_{name}" for name in ("plain", "zoned", "fed")
    }
