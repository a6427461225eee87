"""What reaches people when something fails. A killed task is in the system tests."""

import json
import os
import subprocess
import sys

import pytest

from shelfcast.local.project import BUNDLE
from tests.shop import write_dataset

SCRIPT = """
import json, os, sys
from types import SimpleNamespace as Object
from airflow.dag_processing.dagbag import DagBag
from airflow.providers.standard.operators.hitl import HITLOperator
from airflow.sdk._shared.secrets_masker import mask_secret
from airflow.sdk.execution_time import supervisor
from shelfcast.airflow import notify, operators
from shelfcast.store.connections import require_connection

dags, sent, found = DagBag(sys.argv[1]).dags, [], {}
notify.notifier = lambda settings: lambda context: sent.append(context["shelfcast"])

def fail(dag, task, error):
    xcom = {}
    ti = Object(task_id=task.task_id, map_index=-1, log_url="/log", xcom_push=xcom.__setitem__)
    ti.xcom_pull = lambda _, key, map_indexes: xcom.get(key)
    callbacks = task.on_failure_callback
    for callback in (callbacks if isinstance(callbacks, list) else [callbacks]) * bool(error):
        callback({"ti": ti, "exception": error})
    dag.on_failure_callback({"ti": ti, "run_id": "1"})
    return ["{event}: {message}".format(**sent.pop()) for _ in list(sent)]

mask_secret("open sesame")
errors = {"killed": None, "failed": OSError("Not open sesame."), "held": notify.GateRefusal("It jumps.")}
for how, error in errors.items():
    found[how] = {f"{name} {one}": fail(dag, one, error) for name, dag in dags.items() for one in dag.tasks}

HITLOperator.execute = lambda self, context: None
pulled = {"dataset": "shop", "cutoff": "2024-01-01", "id": "1", "held": False, "reasons": []}
context = {"ti": Object(xcom_pull=lambda *_, key: pulled), "dag_run": Object(run_type="manual")}
for base in (None, "", "/air", "https://example.com/air"):
    os.environ.update({} if base is None else {"AIRFLOW__API__BASE_URL": base})
    dags["forecast_shop"].get_task("approve").execute(context)
dags["forecast_shop"].on_failure_callback({"run_id": "1"})
found["links"] = [one["message"].split()[-1].partition("?")[0] for one in sent]

def down(conn_id):
    raise ConnectionError
supervisor.ensure_secrets_backend_loaded = lambda: [Object(get_connection=down)]
sys.modules["shelfcast.workflows.worker"] = Object(republish=lambda get, **_: require_connection("lake", get))
task = dags["revise_shop"].get_task("revise")
task.call = operators.Call(task.call.dataset, "republish", lambda context: {})
try:
    task.execute({})
except Exception as error:
    found["outage"] = type(error).__name__, str(error)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notify")
    settings = {"orders": {"lead_time": 1}, "drivers": {"known": ["promo"]}, "gate": {"approval": "always"}}
    write_dataset(folder, None, notify=[{"notifier": "some.Notifier"}], **settings)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AIRFLOW")}
    environment |= {"AIRFLOW_HOME": str(folder), "SHELFCAST_DATASETS": str(folder)}
    command = [sys.executable, "-c", SCRIPT, BUNDLE / "dags"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    ("how", "start"),
    [("killed", "failure: The task "), ("failed", "failure: Not ***."), ("held", "held: It jumps.")],
)
def test_any_task_of_any_dag_notifies_once_with_a_link_and_no_secret(found, how, start):
    assert len({name.split()[0] for name in found[how]}) == 6
    for (note,) in found[how].values():
        assert note.startswith(start) and note.endswith("\nhttp://localhost:8080/log")


def test_a_link_has_a_host_whatever_the_base_url(found):
    assert found["links"] == [
        *2 * ["http://localhost:8080/plugin/forecasts/shelfcast/"],
        "http://localhost:8080/air/plugin/forecasts/air/shelfcast/",
        "https://example.com/air/plugin/forecasts/air/shelfcast/",
        "https://example.com/air",
    ]


def test_an_outage_of_the_secrets_backend_is_retried(found):
    kind, message = found["outage"]
    assert kind == "Unavailable" and "secrets backend did not answer" in message
