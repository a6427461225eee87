"""Where the DAGs put each stage's tasks."""

import json
import os
import subprocess
import sys

import pytest

from shelfcast.core.catalog import STAGES
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.local.project import BUNDLE
from shelfcast.workflows import order
from tests.shop import write_dataset

COMPUTE = {
    "python": "/opt/shelfcast/bin/python",
    "queue": "forecasts",
    "neural_queue": "gpu",
    "stages": {
        "train": {"pool": "large", "executor_config": {"memory": "8G"}},
        "publish": {"python": None, "queue": "quick"},
    },
}
SCRIPT = """
import json, sys
from airflow.dag_processing.dagbag import DagBag
from airflow.serialization.serialized_objects import DagSerialization

bag, again = DagBag(sys.argv[1]), DagBag(sys.argv[1])
stored = [DagSerialization.to_dict(one.dags["forecast_shop"]) for one in (bag, again)]
print(json.dumps({
    "errors": list(bag.import_errors.values()),
    "dags": list(bag.dags),
    "stable": stored[0] == stored[1],
    "tasks": {
        task.task_id: [task.task_type, task.queue, task.pool, task.executor_config]
        for name in ("forecast_shop", "what_if_shop") for task in bag.dags[name].tasks
    },
}))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("placement")
    write_dataset(folder, None, compute=COMPUTE, drivers={"known": ["promo"]})
    write_dataset(
        folder, None, "far.yaml", name="far", compute={"stages": {"report": {"pod": {"image": "i"}}}}
    )
    environment = os.environ | {"AIRFLOW_HOME": str(folder), "SHELFCAST_DATASETS": str(folder)}
    command = [sys.executable, "-c", SCRIPT, BUNDLE / "dags"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("validate", ["StageInInterpreter", "forecasts", "default_pool", {}]),
        ("what_if", ["StageInInterpreter", "forecasts", "default_pool", {}]),
        ("train.choose_jobs", ["StageInInterpreter", "forecasts", "large", {"memory": "8G"}]),
        ("train.fit", ["StageInInterpreter", "forecasts", "large", {"memory": "8G"}]),
        ("train.fit_neural", ["StageInInterpreter", "gpu", "large", {"memory": "8G"}]),
        ("train.for_fit", ["_PythonDecoratedOperator", "forecasts", "default_pool", {}]),
        ("publish", ["StageOperator", "quick", "default_pool", {}]),
    ],
)
def test_a_stages_settings_replace_the_general_ones(found, task, expected):
    assert found["tasks"][task] == expected


def test_parsing_again_makes_no_new_version_of_the_dag(found):
    assert found["stable"]


def test_a_pod_without_its_provider_is_an_import_error_that_spares_the_other_datasets(found):
    (error,) = found["errors"]
    assert "far.yaml: compute: `pod` needs Airflow's provider for Kubernetes" in error
    assert sorted(found["dags"]) == [
        "backtest_shop",
        "forecast_shop",
        "revise_shop",
        "tune_shop",
        "what_if_shop",
    ]


def test_every_stage_can_be_named():
    stages = [
        one
        for one in (*vars(order).values(), *order.DECISION_STAGES.values())
        if isinstance(one, order.Stage)
    ]
    assert set(STAGES) == {stage.name for stage in stages} | {"discount", "revise", "what_if"}


def test_the_placement_is_never_stored(tmp_path):
    dataset = load_dataset(write_dataset(tmp_path, None, compute=COMPUTE))
    assert dataset.compute.placement("train").pool == "large"
    assert dataset.as_json()["compute"].keys() & COMPUTE.keys() == {"neural_queue"}


def test_the_connections_of_all_sources_and_of_the_store_are_known(tmp_path):
    def query(name):
        return {"path": None, "query": "select 1", "connection": name}

    settings = {
        "sales": query("till"),
        "attributes": [query("catalog")],
        "orders": {"lead_time": 1, "stock": query("warehouse")},
        "s3_connection": "lake",
    }
    dataset = load_dataset(write_dataset(tmp_path, None, **settings))
    assert dataset.connections == {"till", "catalog", "warehouse", "lake"}


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        ({"stages": {"trian": {}}}, "Did you mean 'train'"),
        ({"python": "python3"}, "must be a full path"),
        ({"python": "/bin/python", "pod": {"image": "i"}}, "either `python` or `pod`"),
        ({"stages": {"train": {"pod": {}}}}, "compute.stages.train.pod.image: this setting is required"),
    ],
)
def test_a_mistake_is_named(tmp_path, compute, message):
    with pytest.raises(UserError, match=message):
        load_dataset(write_dataset(tmp_path, None, compute=compute))
