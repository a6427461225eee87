"""
### Forecast demand and publish it

Reads the dataset's sales, validates them, classifies the series, clusters the stores, finds each
series' seasons, events and shifts, trains the candidate models for each class on top of that, blends
and reconciles their forecasts, scores them against seasonal naive, and publishes the tables to the
dataset's store. It applies the planners' overrides, and if the dataset file asks, it forecasts launches and
works out orders. **Forecast**, under the links of `publish`, opens the result.

**The cutoff** is the last period a run may see. It is the form's value if you give one. Otherwise it
is the last period that was complete at the run's logical date or, without one, at the time of the
run. A backfill therefore forecasts as of each past date. A scheduled run fails if the sales are stale.

**Skipped tasks** are normal. Large data is split into partitions, and each box then has a task for each of
them. Small data is one partition, and a single task in each box does the whole stage.

**If `validate` fails**, its log says what to mend. Nothing is trained, and the last published
forecast stays as it was. Mend the data, then trigger a new run.

**If `publish` fails** because the gate is shut, the forecast is stored but not published. Its log says
why. If the forecast is right, trigger again with **Override the gate**, or use `shelfcast promote`.

**If `approve` waits**, the dataset file asks for a person's approval. Answer under **Required Actions**.

**If `publish` is skipped**, a forecast was already issued for this past cutoff, and stands.

It does not tune the models, or let a backfill replace the live forecast.
"""

from pathlib import Path
from typing import Any

from airflow.sdk import DAG
from airflow.sdk.exceptions import AirflowSkipException

from shelfcast.airflow.approval import VERDICT_KEY
from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.graph import chain_stages
from shelfcast.airflow.notify import notify
from shelfcast.airflow.pages import ForecastLink
from shelfcast.airflow.schedules import forecasts_asset, schedule
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset


def forecast_dag(file: Path, dataset: Dataset) -> DAG:
    forecasts = forecasts_asset(dataset)

    def on_drift(context: Any, warnings: list[str]) -> None:
        notify(dataset, "drift", "\n".join(warnings), context)

    def on_verdict(context: Any, verdict: dict[str, Any]) -> None:
        context["ti"].xcom_push(VERDICT_KEY, verdict)

    def on_publishing(context: Any, facts: dict[str, Any]) -> None:
        if not facts["published"]:  # a skipped task emits no event
            raise AirflowSkipException(f"Another run stands for {facts['cutoff']}. This one is only stored.")
        context["outlet_events"][forecasts].extra = facts

    with dataset_dag(
        "forecast",
        dataset,
        trigger_form(dataset, "cutoff", "preset", "models", "reconciliation", "override_gate"),
        description=f"{dataset.horizon} {dataset.frequency} periods of demand for {dataset.name}",
        doc_md=__doc__,
        schedule=schedule(dataset),
    ) as dag:
        publish = chain_stages(
            file,
            dataset,
            "runs",
            {"monitor": on_drift, "report": on_verdict, "publish": on_publishing},
            outlets=[forecasts],
        )
        publish.operator_extra_links = (ForecastLink(),)
    return dag


for_each_dataset(__file__, forecast_dag)
