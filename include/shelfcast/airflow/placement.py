"""Turn the settings for where a stage runs into an operator and its options."""

import contextlib
from collections.abc import Iterator
from typing import Any

from shelfcast.airflow.operators import StageInInterpreter, StageOperator
from shelfcast.core.config import Dataset
from shelfcast.core.config.operations import Placement
from shelfcast.core.errors import UserError


def operator_for(dataset: Dataset, stage: str | None) -> tuple[type[StageOperator], dict[str, Any]]:
    """Without a `stage`, the one for stages that have no settings of their own."""
    placement = dataset.compute.placement(stage)
    options = routing(placement)
    if placement.pod:
        with _using_kubernetes("pod"):
            from shelfcast.airflow.pod import StageInPod, pod_options

            options |= pod_options(placement.pod, dataset.compute.memory_gb)
            _as_pod(options["pod_template_dict"])
        return StageInPod, options
    if placement.python:
        return StageInInterpreter, options | {"python": placement.python}
    return StageOperator, options


def routing(placement: Placement) -> dict[str, Any]:
    """The options that decide which worker gets a task."""
    config = dict(placement.executor_config)
    if "pod_override" in config:  # the Kubernetes executor refuses anything but its own class
        with _using_kubernetes("executor_config.pod_override"):
            config["pod_override"] = _as_pod(config["pod_override"])
    stated = {"queue": placement.queue, "pool": placement.pool, "executor_config": config}
    return {name: value for name, value in stated.items() if value}


def require_placeable(dataset: Dataset) -> None:
    for stage in (None, *dataset.compute.stages):
        operator_for(dataset, stage)


def _as_pod(manifest: dict[str, Any]) -> Any:
    from airflow.providers.cncf.kubernetes.pod_generator import PodGenerator

    return PodGenerator.deserialize_model_dict(manifest)


@contextlib.contextmanager
def _using_kubernetes(setting: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise UserError(
            f"compute: `{setting}` needs Airflow's provider for Kubernetes. "
            "Install apache-airflow-providers-cncf-kubernetes beside Airflow."
        ) from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise UserError(f"compute: `{setting}` does not describe a pod: {error}. Correct it.") from None
