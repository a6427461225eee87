"""Stages as Airflow tasks. Call these inside a DAG."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.sdk import DAG, Connection, Param, get_current_context, task
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from shelfcast.config import Dataset
from shelfcast.errors import Unavailable, UserError

Reference = dict[str, str]


def dataset_dag(verb: str, dataset: Dataset, form: dict[str, Param], **options: Any) -> DAG:
    return DAG(
        f"{verb}_{dataset.name}",
        start_date=datetime(1970, 1, 1),  # without one, the weekday decides whether unpausing starts a run
        catchup=False,
        max_active_runs=1,
        params=form,
        default_args={"retries": 2, "retry_delay": timedelta(seconds=30)},
        tags={"shelfcast"},
        **options,
    )


def call(name: str, *arguments: Any) -> Any:
    from shelfcast.stages import remote  # heavy, so never while a file is parsed

    try:
        return getattr(remote, name)(*arguments)
    except Unavailable:
        raise
    except UserError as error:
        raise AirflowFailException(str(error)) from None  # no retry can mend the data


def stage(name: str) -> Any:
    @task(task_id=name)
    def perform(run: Reference) -> None:
        call("perform", name, run)

    return perform


def prepare(file: Path, kind: str) -> tuple[Any, Any]:
    """From ingest to plan. Returns the run's reference, and the last task."""

    @task(multiple_outputs=False)
    def ingest() -> Reference:
        context = get_current_context()
        dag_run = context["dag_run"]
        as_of, scheduled = context.get("logical_date") or dag_run.run_after, dag_run.run_type != "manual"
        return call("start", file, dict(context["params"]), as_of, scheduled, connection_address, kind)

    run: Any = ingest()
    plan = stage("plan")(run)
    stage("validate")(run) >> [stage("classify")(run), stage("cluster")(run)] >> plan
    return run, plan


def mapped(name: str, dataset: Dataset, run: Any, plan: Any) -> list[Any]:
    """The stage `name`, once for each job. Either task is skipped if it has none."""

    @task
    def list_jobs(run: Reference, neural: bool) -> list[dict[str, Any]]:
        return call("list_jobs", run, neural)

    @task(task_id=name, map_index_template="{{ job_name }}")
    def perform(run: Reference, job: dict[str, Any]) -> None:
        get_current_context()["job_name"] = job["name"]  # type: ignore[typeddict-unknown-key]
        call("perform", name, run, job)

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
