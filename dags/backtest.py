"""
### Compare models and reconciliation methods

Forecasts from several past cutoffs, each in a task of its own and as a run on that day would have.
Each chosen model, and the dataset's own blend, is then reconciled by each chosen method and scored
against the sales that followed. A model is trained once per cutoff, whatever the number of methods.

Read the result with `shelfcast export --table backtest`, and the ranking with `--table ranks`.

It publishes no forecast, and changes none that is published.
"""

from pathlib import Path

from airflow.sdk import DAG

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.graph import chain_stages
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset


def backtest_dag(file: Path, dataset: Dataset) -> DAG:
    with dataset_dag(
        "backtest",
        dataset,
        trigger_form(dataset, "cutoff", "preset", "cutoffs", "compared_models", "methods", "history"),
        description=f"Compare models and methods on the past of {dataset.name}",
        doc_md=__doc__,
        schedule=None,
    ) as dag:
        chain_stages(file, dataset, "backtests")
    return dag


for_each_dataset(__file__, backtest_dag)
