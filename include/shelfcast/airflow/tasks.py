"""What every DAG and task shares: their defaults, and how a task calls into Shelfcast."""

import functools
from datetime import datetime, timedelta
from typing import Any

from airflow.sdk import DAG, Connection, Param
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from shelfcast.airflow.notify import GateRefusal, notify_failure
from shelfcast.airflow.schedules import start_date
from shelfcast.core.config import Dataset
from shelfcast.core.errors import Held, Unavailable, UserError
from shelfcast.core.threads import configure_libraries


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
            "on_failure_callback": functools.partial(notify_failure, dataset),
        },
        tags={"shelfcast"},
        **options,
    )


def call(dataset: Dataset, name: str, *arguments: Any) -> Any:
    """Call the function `name` of `workflows.worker`. An error in the user's data fails without retries."""
    configure_libraries(dataset.compute.threads)
    from shelfcast.workflows import worker  # heavy, so never while a file is parsed

    try:
        return getattr(worker, name)(connection_address, *arguments)
    except Unavailable:
        raise
    except UserError as error:  # no retry can mend the data
        raise (GateRefusal if isinstance(error, Held) else AirflowFailException)(str(error)) from None


def local_time(context: Any) -> datetime:
    """The DAG run's time in the schedule's zone: Monday 03:00 in Tokyo is still the old week in UTC."""
    instant: datetime = context.get("logical_date") or context["dag_run"].run_after
    return instant.astimezone(context["dag"].timezone)


def connection_address(name: str) -> str | None:
    try:
        return Connection.get(name).get_uri()
    except AirflowNotFoundException:
        return None
