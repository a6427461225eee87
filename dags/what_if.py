"""
### What if the plan were different?

Forecasts again from a published run's stored models, with the prices and promotions of another plan.
Where that plan is silent, the run's own stands. The task's log shows the uplift by level, and the run's
report gains a section. Read the figures with `shelfcast export --table what_if` or `--table uplift`.

It trains nothing, publishes nothing, and never moves `latest`.
"""

from pathlib import Path

from airflow.sdk import DAG, get_current_context, task

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.tasks import call, dataset_dag
from shelfcast.core.config import Dataset
from shelfcast.core.discovery import datasets_folder, discover


def what_if_dag(file: Path, dataset: Dataset) -> DAG:
    @task
    def what_if() -> str:
        return str(call(dataset, "try_plan", file, dict(get_current_context()["params"])))

    with dataset_dag(
        "what_if",
        dataset,
        trigger_form(dataset, "plan", "forecast"),
        description=f"Forecast {dataset.name} again under another plan",
        doc_md=__doc__,
        schedule=None,
    ) as dag:
        what_if()
    return dag


for file, dataset in discover(datasets_folder(__file__))[0].items():
    if dataset.drivers.ahead:
        what_if_dag(file, dataset)
