"""
### What would these orders have cost?

Plays the last periods of buying under the dataset's `orders` settings, against the sales that happened. Each
order comes from the forecast of its own cutoff: the published one, or else one that is made now. A cover rule
and a range of service levels are played beside it.

Read the result with `shelfcast report --replay` or `shelfcast export --table replay`.

It places no order, publishes no forecast, and changes none that is published.
"""

from pathlib import Path

from airflow.sdk import DAG

from shelfcast.airflow.forms import trigger_form
from shelfcast.airflow.graph import chain_stages
from shelfcast.airflow.tasks import dataset_dag, for_each_dataset
from shelfcast.core.config import Dataset


def replay_dag(file: Path, dataset: Dataset) -> DAG | None:
    if not dataset.orders:
        return None
    with dataset_dag(
        "replay",
        dataset,
        trigger_form(dataset, "cutoff", "preset", "periods"),
        description=f"What the orders of {dataset.name} would have cost",
        doc_md=__doc__,
        schedule=None,
    ) as dag:
        chain_stages(file, dataset, "replays")
    return dag


for_each_dataset(__file__, replay_dag)
