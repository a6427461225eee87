"""Which runs ask for approval. The waiting itself is in the system tests."""

import json
import os
import subprocess
import sys

from tests.shop import write_dataset

SCRIPT = """
import json, sys
from types import SimpleNamespace
from airflow.providers.standard.operators.hitl import HITLOperator
from airflow.sdk.exceptions import AirflowSkipException
from shelfcast.airflow.approval import approval_task
from shelfcast.core.config import load_dataset

HITLOperator.execute = lambda self, context: self.body
def asks(setting, held, run_type):
    pulled = {"dataset": "shop", "cutoff": "2024-01-01", "id": "1"}
    pulled |= {"held": held, "reasons": ["it jumps"] * held}
    context = {"ti": SimpleNamespace(xcom_pull=lambda *_, key: pulled)}
    context["dag_run"] = SimpleNamespace(run_type=run_type)
    try:
        return approval_task(load_dataset(sys.argv[1], {"gate.approval": setting})).execute(context)
    except AirflowSkipException:
        return None
print(json.dumps([asks(*case) for case in json.loads(sys.argv[2])]))
"""


def test_only_the_runs_that_the_setting_names_wait_and_no_backfill_does(tmp_path):
    cases = {
        ("held", True, "scheduled"): "would hold it, because it jumps",
        ("held", False, "scheduled"): None,
        ("always", False, "manual"): "found no fault",
        ("always", True, "backfill"): None,
    }
    command = [sys.executable, "-c", SCRIPT, write_dataset(tmp_path, None), json.dumps(list(cases))]
    done = subprocess.run(
        command, env=os.environ | {"AIRFLOW_HOME": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for body, expected in zip(json.loads(done.stdout.splitlines()[-1]), cases.values(), strict=True):
        assert expected in body if expected else body is None
