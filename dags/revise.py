"""
### Republish with the planners' overrides

Makes a new revision of a published forecast, with the overrides that the Forecasts page holds now, and works
out its orders again. **Republish** in that page triggers this DAG. It reads no sales and trains nothing.

To go back to what it replaced, use `shelfcast rollback --revision`.
"""

from pathlib import Path
from typing import Any

from airflow.sdk import DAG

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.operators import Call
from shelfcast.airflow.placement import operator_for
from shelfcast.airflow.schedules import forecasts_asset
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset, load_dataset


def revision_dag(file: Path, dataset: Dataset) -> DAG:
    forecasts = forecasts_asset(dataset)

    def arguments(context: Any) -> dict[str, Any]:
        return {"settings": load_dataset(file).as_json(), "cutoff": context["params"].get("forecast")}

    def on_publishing(context: Any, facts: dict[str, Any]) -> str:
        context["outlet_events"][forecasts].extra = facts
        return str(facts["run_id"])

    with dataset_dag(
        "revise",
        dataset,
        trigger_form(dataset, "forecast"),
        description=f"Republish {dataset.name} with the page's overrides",
        doc_md=__doc__,
        schedule=None,
        is_paused_upon_creation=False,  # it has no schedule, and a planner's click must not wait for ever
    ) as dag:
        operator, options = operator_for(dataset, "revise")
        call = Call(dataset, "republish", arguments, on_publishing)
        operator(task_id="revise", call=call, outlets=[forecasts], **options)
    return dag


for_each_dataset(__file__, revision_dag)
