"""
### What if the plan were different?

Forecasts again from a published run's stored models, with the prices and promotions of another plan.
Where that plan is silent, the run's own stands. The task's log shows the uplift by level, and the run's
report gains a section. Read the figures with `shelfcast export --table what_if` or `--table uplift`.

It trains nothing, publishes nothing, and never moves `latest`.
"""

from pathlib import Path
from typing import Any

from airflow.sdk import DAG

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.operators import Call
from shelfcast.airflow.placement import operator_for
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset, load_dataset


def what_if_dag(file: Path, dataset: Dataset) -> DAG | None:
    if not dataset.drivers.ahead:
        return None

    def arguments(context: Any) -> dict[str, Any]:
        form = context["params"]
        return {
            "settings": load_dataset(file).as_json(),
            "folder": str(file.parent),
            "plan": form["plan"],
            "cutoff": form.get("forecast"),
        }

    with dataset_dag(
        "what_if",
        dataset,
        trigger_form(dataset, "plan", "forecast"),
        description=f"Forecast {dataset.name} again under another plan",
        doc_md=__doc__,
        schedule=None,
    ) as dag:
        operator, options = operator_for(dataset, "what_if")
        operator(task_id="what_if", call=Call(dataset, "try_plan", arguments), **options)
    return dag


for_each_dataset(__file__, what_if_dag)
