"""What every DAG and task shares: their defaults, and the time of a run."""

import contextlib
import functools
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.sdk import DAG, Param

from shelfcast.airflow.notify import note_failure, notify_failure
from shelfcast.airflow.placement import require_placeable
from shelfcast.airflow.schedules import start_date
from shelfcast.core.config import Dataset
from shelfcast.core.discovery import datasets_folder, discover
from shelfcast.core.errors import UserError


def for_each_dataset(dag_file: str, build: Callable[[Path, Dataset], object]) -> None:
    """Files that cannot be used are reported by dataset_errors.py, so that they take no other DAG down."""
    for file, dataset in discover(datasets_folder(dag_file))[0].items():
        with contextlib.suppress(UserError):
            require_placeable(dataset)  # first, since Airflow would also register a DAG that is half built
            build(file, dataset)


def dataset_dag(verb: str, dataset: Dataset, form: dict[str, Param], **options: Any) -> DAG:
    compute = dataset.compute
    return DAG(
        f"{verb}_{dataset.name}",
        start_date=start_date(dataset),
        catchup=False,
        max_active_runs=1,
        params=form,
        default_args={
            "retries": compute.retries,
            "retry_delay": timedelta(seconds=compute.retry_seconds),
            "retry_exponential_backoff": 2.0,
            "execution_timeout": timedelta(minutes=compute.task_minutes),
            "on_failure_callback": note_failure,
        },
        on_failure_callback=functools.partial(notify_failure, dataset),
        tags={"shelfcast"},
        **options,
    )


def local_time(context: Any) -> datetime:
    """The DAG run's time in the schedule's zone: Monday 03:00 in Tokyo is still the old week in UTC."""
    instant: datetime = context.get("logical_date") or context["dag_run"].run_after
    return instant.astimezone(context["dag"].timezone)
