"""Stages as Airflow tasks. Call these inside a DAG."""

import functools
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.sdk import DAG, Connection, Param, get_current_context, task
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from shelfcast.airflow.notify import GateRefusal, notify_failure
from shelfcast.core.config import Dataset
from shelfcast.core.errors import Held, Unavailable, UserError

Reference = dict[str, str]


def dataset_dag(verb: str, dataset: Dataset, form: dict[str, Param], **options: Any) -> DAG:
    compute = dataset.compute
    return DAG(
        f"{verb}_{dataset.name}",
        start_date=datetime(1970, 1, 1),  # without one, the weekday decides whether unpausing starts a run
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
    if threads := dataset.compute.threads or os.environ.get("OMP_NUM_THREADS"):
        os.environ["POLARS_MAX_THREADS"] = str(threads)  # read on import; each task has its own process
    from shelfcast.workflows import worker  # heavy, so never while a file is parsed

    try:
        return getattr(worker, name)(connection_address, *arguments)
    except Unavailable:
        raise
    except UserError as error:  # no retry can mend the data
        raise (GateRefusal if isinstance(error, Held) else AirflowFailException)(str(error)) from None


def stage(dataset: Dataset, name: str) -> Any:
    @task(task_id=name.rpartition(".")[2])
    def perform(run: Reference) -> None:
        call(dataset, "perform", name, run)

    return perform


def local_time(context: Any) -> datetime:
    """Of the run, in the schedule's zone: Monday 03:00 in Tokyo is still the old week in UTC."""
    instant: datetime = context.get("logical_date") or context["dag_run"].run_after
    return instant.astimezone(context["dag"].timezone)


def prepare(file: Path, dataset: Dataset, kind: str) -> tuple[Any, Any]:
    """The stages before training. Returns the run's reference, and the last task."""

    @task(multiple_outputs=False)
    def ingest() -> Reference:
        context = get_current_context()
        form, scheduled = dict(context["params"]), context["dag_run"].run_type != "manual"
        return call(dataset, "start", file, form, local_time(context), scheduled, kind)

    run: Any = ingest()
    validate, classify, cluster, plan = (
        stage(dataset, name)(run) for name in ("validate", "classify", "cluster", "plan")
    )
    validate >> [classify, cluster] >> plan
    if kind == "backtests":  # each of whose cutoffs is a run of its own
        return run, plan
    return run, plan >> stage(dataset, "structure")(run)


def mapped(dataset: Dataset, name: str, listing: str, run: Any, plan: Any) -> list[Any]:
    """The stage `name`, once for each job that `listing` gives. Either task is skipped if it has none."""

    @task
    def list_jobs(run: Reference, neural: bool) -> list[dict[str, Any]]:
        return [job for job in call(dataset, "perform", listing, run) if job["neural"] == neural]

    @task(task_id=name, map_index_template="{{ job_name }}")
    def perform(run: Reference, job: dict[str, Any]) -> None:
        get_current_context()["job_name"] = job["name"]  # type: ignore[typeddict-unknown-key]
        call(dataset, "perform", name, run, job)

    # A queue and a pool belong to a task, so the neural jobs need a mapped task of their own.
    routing = {"queue": dataset.compute.neural_queue, "pool": dataset.compute.neural_pool}
    neural = perform.override(task_id=f"{name}_neural", **{k: v for k, v in routing.items() if v})
    jobs = plan >> list_jobs.override(task_id="jobs")(run, neural=False)
    neural_jobs = plan >> list_jobs.override(task_id="neural_jobs")(run, neural=True)
    return [perform.partial(run=run).expand(job=jobs), neural.partial(run=run).expand(job=neural_jobs)]


def connection_address(name: str) -> str | None:
    try:
        return Connection.get(name).get_uri()
    except AirflowNotFoundException:
        return None
