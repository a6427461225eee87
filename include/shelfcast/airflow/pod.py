"""The operator that carries a task's request to a Kubernetes pod. It needs Airflow's provider."""

import base64
import copy
from typing import Any

from airflow.providers.cncf.kubernetes.operators.pod import KubernetesPodOperator

from shelfcast.airflow.operators import StageOperator
from shelfcast.core.config.operations import Pod
from shelfcast.workflows import messages

_ANSWER = "/airflow/xcom/return.json"  # where the provider's sidecar looks for it
_STARTUP_SECONDS = 900  # a new node must first pull an image of gigabytes


class StageInPod(StageOperator, KubernetesPodOperator):
    template_ext = ()  # or a path in the pod's template that ends in .json would be opened on the worker

    def __init__(self, **options: Any) -> None:
        # A deferred task would end without coming back to `send`.
        options |= {"do_xcom_push": True, "deferrable": False}
        super().__init__(**options)

    def send(self, request: str, context: Any) -> dict[str, Any]:
        self.arguments = pod_arguments(request)
        return dict(KubernetesPodOperator.execute(self, context))


def pod_arguments(request: str) -> list[str]:
    """The request is encoded, since Kubernetes would replace any $(NAME) in a user's text."""
    return [base64.b64encode(request.encode()).decode(), _ANSWER]


def pod_options(pod: Pod, memory_gb: float) -> dict[str, Any]:
    template = copy.deepcopy(pod.template)
    template.setdefault("metadata", {})
    containers = template.setdefault("spec", {}).setdefault("containers", [{}])
    containers[0] = {"name": "base", "resources": {"requests": {"memory": f"{memory_gb:g}G"}}} | containers[0]
    return {
        "image": pod.image,
        "namespace": pod.namespace,
        "kubernetes_conn_id": pod.connection,
        "pod_template_dict": template,
        "cmds": ["python", "-m", messages.__name__],
        "startup_timeout_seconds": _STARTUP_SECONDS,
    }
