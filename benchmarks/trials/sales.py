"""A dataset's sales: as they were known at a cutoff, and whole, to score against."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from shelfcast.artifacts.observed import load_observed
from shelfcast.core.config import Dataset, load_dataset
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Panel
from shelfcast.data.read.findings import Findings
from shelfcast.engine.run import Run
from shelfcast.forecast.models.own.inspection import with_models_inspected
from shelfcast.forecast.pipeline import Observed
from shelfcast.stages.ingest.fetching import source_files
from shelfcast.store.layout import checksum
from shelfcast.workflows.backtest import backtest_cutoffs
from shelfcast.workflows.in_process import ingest
from shelfcast.workflows.order import INGEST_STAGE
from trials.cache import Cache

T = TypeVar("T")
# Ingestion does not read these, which a test holds. Any other setting is taken to matter.
OF_THE_METHOD = (
    "seed", "preset", "models", "own_models", "model_settings", "train_per", "combination",
    "reconciliation", "temporal_reconciliation", "classification",
)  # fmt: skip
_ONE_PARTITION = {"compute.memory_gb": 1000, "compute.threads": 1}


def open_dataset(file: Path, settings: Mapping[str, Any]) -> Dataset:
    dataset = with_models_inspected(load_dataset(file, {**settings, **_ONE_PARTITION}))
    if dataset.rescoped:
        raise UserError("The bench cannot try a `perimeter` or `clustering.as_level`. Use accuracy.py.")
    return dataset


def cutoffs(cache: Cache, file: Path, dataset: Dataset) -> list[str]:
    if (listed := file.with_name("cutoffs.txt")).exists():
        return listed.read_text().split()
    return _ingested(cache, "cutoffs", _unshortened(dataset), None, backtest_cutoffs)


def known_at(cache: Cache, dataset: Dataset, cutoff: str) -> Observed:
    return _ingested(cache, "ingestions", dataset, cutoff, load_observed)


def all_sales(cache: Cache, dataset: Dataset) -> tuple[pl.DataFrame, Panel]:
    """The bottom series' keys, and their panel."""

    def load(run: Run) -> tuple[pl.DataFrame, Panel]:
        observed = load_observed(run)
        bottom = observed.hierarchy.bottom
        panel = replace(observed.panel.take(bottom), known={}, past={}, static={})
        return observed.hierarchy.nodes[bottom].drop("level"), panel

    return _ingested(cache, "later sales", _unshortened(dataset), None, load)


def _unshortened(dataset: Dataset) -> Dataset:
    """A trial of a shorter `history` is scored on the same scales as any other."""
    return dataset.model_copy(update={"history": None})


def _ingested(cache: Cache, kind: str, dataset: Dataset, cutoff: str | None, load: Callable[[Run], T]) -> T:
    def contents() -> list[tuple[str, str]]:
        files = (one for source in dataset.sources for one in source_files(source, Findings()))
        return [(name, checksum(content)) for name, content in files]

    def compute() -> T:
        with tempfile.TemporaryDirectory() as store:
            return load(ingest(dataset.model_copy(update={"store": store}), cutoff))

    settings, read = dataset.model_dump(mode="json", exclude={*OF_THE_METHOD, "store"}), contents()
    # The stage is imported by name, and this module's own imports are not followed.
    modules = [INGEST_STAGE.module, ingest.__module__, load_observed.__module__, load.__module__, __name__]
    return cache.get(kind, modules, [settings, read, cutoff], compute, lambda _: contents() == read)
