"""A stand-in for a Kubernetes cluster, loaded as Airflow's local settings.

The provider builds each pod. Its container's command then runs here, with only the pod's variables.
"""

import json
import os
import subprocess
import uuid
from pathlib import Path


def dag_policy(dag):
    from airflow.providers.cncf.kubernetes.operators.pod import KubernetesPodOperator

    KubernetesPodOperator.execute_sync = run_here


def run_here(operator, context):
    from airflow.providers.cncf.kubernetes.pod_generator import PodGenerator

    pod = PodGenerator.serialize_pod(operator.build_pod_request_obj(context, dry_run=True))
    (folder := Path(os.environ["AIRFLOW_HOME"], "pods", uuid.uuid4().hex)).mkdir(parents=True)
    (folder / "pod.json").write_text(json.dumps(pod))
    container = pod["spec"]["containers"][0]
    (shared,) = (one["mountPath"] for one in container["volumeMounts"] if one["name"] == "xcom")
    command = [word.replace(shared, str(folder)) for word in container["command"] + container["args"]]
    subprocess.run(command, env={one["name"]: one["value"] for one in container["env"]}, check=True)
    return json.loads((folder / "return.json").read_text())
