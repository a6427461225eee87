"""
### Which discount pays?

Works out what some items' category would sell and earn at each depth of a discount. **Prices** in the
Forecasts page triggers this DAG, and shows its answers. So does `shelfcast export --table discounts`.

It trains nothing and publishes nothing. A question that has no answer skips the task, and its log says why.
"""

from pathlib import Path
from typing import Any

from airflow.sdk import DAG
from airflow.sdk.exceptions import AirflowSkipException

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.operators import Call
from shelfcast.airflow.placement import operator_for
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset, load_dataset


def discount_dag(file: Path, dataset: Dataset) -> DAG | None:
    if not dataset.drivers.price:
        return None

    def arguments(context: Any) -> dict[str, Any]:
        form = context["params"]
        question = {name: form[name] for name in ("items", "start", "end")}
        question |= {"flags": form["flags"] or [], "depth": form["percent"] and form["percent"] / 100}
        return {"settings": load_dataset(file).as_json(), "cutoff": form["forecast"], "question": question}

    def on_answer(context: Any, answer: dict[str, str]) -> None:
        context["ti"].xcom_push("answer", answer)  # the page reads it, also from a skipped task
        if "problem" in answer:
            raise AirflowSkipException(answer["problem"])

    with dataset_dag(
        "discount",
        dataset,
        trigger_form(dataset, "items", "start", "end", "percent", "flags", "forecast"),
        description=f"Try a discount on some items of {dataset.name}",
        doc_md=__doc__,
        schedule=None,
        is_paused_upon_creation=False,  # it has no schedule, and a planner's click must not wait for ever
    ) as dag:
        operator, options = operator_for(dataset, "discount")
        operator(task_id="discount", call=Call(dataset, "try_discount", arguments, on_answer), **options)
    return dag


for_each_dataset(__file__, discount_dag)
