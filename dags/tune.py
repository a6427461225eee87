"""
### Tune the models

Searches the settings of LightGBM and of the sequence networks among the dataset's models, with one task for
each class and model. Forecast runs whose cutoff is this one's or later then use the best settings.

Every trial is stored as it ends. If a task is killed, clear it or trigger again: with the same data
and settings, the search goes on where it stopped. To search further, raise **Trials**.

It publishes no forecast, and changes none that is published.
"""

from pathlib import Path

from airflow.sdk import DAG

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.graph import chain_stages
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset


def tuning_dag(file: Path, dataset: Dataset) -> DAG:
    with dataset_dag(
        "tune",
        dataset,
        trigger_form(dataset, "cutoff", "preset", "models", "trials"),
        description=f"Search model settings for {dataset.name}",
        doc_md=__doc__,
        schedule=None,
    ) as dag:
        chain_stages(file, dataset, "tunings")
    return dag


for_each_dataset(__file__, tuning_dag)
