"""
### Forecast demand and publish it

Reads the dataset's sales, validates them, classifies the series, clusters the stores, trains the
candidate models for each class, blends and reconciles their forecasts, scores them against seasonal
naive, and publishes the tables to the dataset's store.

**The cutoff** is the last period a run may see. It is the form's value if you give one. Otherwise it
is the last period that was complete at the run's logical date or, without one, at the time of the
run. A backfill therefore forecasts as of each past date. A scheduled run fails if the sales are stale.

**If `validate` fails**, its log says what to mend. Nothing is trained, and the last published
forecast stays as it was. Mend the data, then trigger a new run.

It does not forecast items that have never been listed or let a
backfill replace a newer forecast as `latest`.
"""

from datetime import timedelta
from pathlib import Path
from typing import Any

from airflow.sdk import DAG, Asset, Connection, Param, get_current_context, task
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from shelfcast.catalog import MODELS, PRESETS, RECONCILIATIONS
from shelfcast.config import Dataset
from shelfcast.discovery import datasets_folder, discover
from shelfcast.errors import Unavailable, UserError

Reference = dict[str, str]


def call(name: str, *arguments: Any) -> Any:
    from shelfcast.stages import remote  # heavy, so never while the file is parsed

    try:
        return getattr(remote, name)(*arguments)
    except Unavailable:
        raise
    except UserError as error:
        raise AirflowFailException(str(error)) from None  # no retry can mend the data


def connection_address(name: str) -> str | None:
    try:
        return Connection.get(name).get_uri()
    except AirflowNotFoundException:
        return None


def stage(name: str) -> Any:
    @task(task_id=name)
    def perform(run: Reference) -> None:
        call("perform", name, run)

    return perform


def trigger_form(dataset: Dataset) -> dict[str, Param]:
    return {
        "cutoff": Param(
            None,
            type=["null", "string"],
            pattern=r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?$",
            title="Cutoff",
            description="The last period to use, such as 2024-03-25. Empty: the last complete one.",
        ),
        "preset": Param(
            dataset.preset,
            type="string",
            enum=list(PRESETS),
            title="Preset",
            description="How much time to spend on accuracy.",
        ),
        "models": Param(
            None,
            type=["null", "array"],
            items={"type": "string", "enum": list(MODELS)},
            examples=list(MODELS),
            title="Models",
            description="Candidates for every class. Empty: those of the dataset file, or else the preset.",
        ),
        "reconciliation": Param(
            dataset.reconciliation,
            type="string",
            enum=list(RECONCILIATIONS),
            title="Reconciliation",
            description="How forecasts are made to add up. auto chooses by backtest.",
        ),
    }


def forecast_dag(file: Path, dataset: Dataset) -> DAG:
    forecasts = Asset(f"shelfcast_{dataset.name}_forecasts", uri=f"shelfcast://{dataset.name}/forecasts")
    routing = {"queue": dataset.compute.neural_queue, "pool": dataset.compute.neural_pool}

    @task(multiple_outputs=False)
    def ingest() -> Reference:
        context = get_current_context()
        dag_run = context["dag_run"]
        as_of, scheduled = context.get("logical_date") or dag_run.run_after, dag_run.run_type != "manual"
        return call("start", file, dict(context["params"]), as_of, scheduled, connection_address)

    @task
    def list_jobs(run: Reference, neural: bool) -> list[dict[str, Any]]:
        return call("list_jobs", run, neural)

    @task(map_index_template="{{ job_name }}")
    def train(run: Reference, job: dict[str, Any]) -> None:
        get_current_context()["job_name"] = job["name"]  # type: ignore[typeddict-unknown-key]
        call("perform", "train", run, job)

    @task(outlets=[forecasts])
    def publish(run: Reference) -> None:
        get_current_context()["outlet_events"][forecasts].extra = call("perform", "publish", run)

    with DAG(
        f"forecast_{dataset.name}",
        description=f"{dataset.horizon} {dataset.frequency} periods of demand for {dataset.name}",
        doc_md=__doc__,
        schedule=dataset.schedule,
        catchup=False,
        max_active_runs=1,
        params=trigger_form(dataset),
        default_args={"retries": 2, "retry_delay": timedelta(seconds=30)},
        tags={"shelfcast"},
    ) as dag:
        run: Any = ingest()
        plan = stage("plan")(run)
        stage("validate")(run) >> [stage("classify")(run), stage("cluster")(run)] >> plan
        # A queue and a pool belong to a task, so the neural jobs need a mapped task of their own.
        train_neural = train.override(task_id="train_neural", **{k: v for k, v in routing.items() if v})
        jobs = plan >> list_jobs.override(task_id="jobs")(run, neural=False)
        neural_jobs = plan >> list_jobs.override(task_id="neural_jobs")(run, neural=True)
        trained = [
            train.partial(run=run).expand(job=jobs),
            train_neural.partial(run=run).expand(job=neural_jobs),
        ]
        # Either list of jobs may be empty, which skips its task.
        combine = stage("combine").override(trigger_rule="none_failed")(run)
        trained >> combine >> stage("reconcile")(run) >> stage("evaluate")(run) >> publish(run)
    return dag


# Files that cannot be used are reported by dataset_errors.py, so that they do not take these down.
for file, dataset in discover(datasets_folder(__file__))[0].items():
    forecast_dag(file, dataset)
