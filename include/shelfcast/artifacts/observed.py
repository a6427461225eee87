"""Load a run's sales as `forecast/pipeline.py` takes them."""

from shelfcast.artifacts.folders.data import INGESTION
from shelfcast.artifacts.partitions import only_partition, overview
from shelfcast.artifacts.series import load_hierarchy, load_panel, load_stated, load_unplanned
from shelfcast.engine.run import Run
from shelfcast.forecast.pipeline import Observed


def load_observed(run: Run) -> Observed:
    """The run must have a single partition, and needs no stage but its ingestion."""
    part = only_partition(run, INGESTION)
    grouped_by = overview(run, INGESTION)["grouped_by"]
    return Observed(load_panel(part), load_hierarchy(part), grouped_by, load_unplanned(run), load_stated(run))
