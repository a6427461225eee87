"""`shelfcast check`: the first stages in a scratch folder, and a description of what they found."""

import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from shelfcast.artifacts.folders.data import CLASSIFIED, INGEST, INGESTED, INGESTION, VALIDATION
from shelfcast.artifacts.partitions import ingested_partitions, partitions
from shelfcast.artifacts.series import load_hierarchy, load_sales
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.periods import label_text
from shelfcast.data.draft.plausibility import doubts
from shelfcast.data.read.dataset_sheets import open_tables
from shelfcast.data.read.findings import Findings
from shelfcast.engine.run import Run
from shelfcast.stages.ingest.fetching import checksumming_fetch
from shelfcast.stages.validate import judge
from shelfcast.store import open_store
from shelfcast.store.publishing import unprotected
from shelfcast.workflows.in_process import ingest, perform
from shelfcast.workflows.order import CLASSIFY_STAGE

_LARGEST = 5


@dataclass(frozen=True)
class Checked:
    first: str
    cutoff: str
    periods: int
    units: float
    levels: dict[str, int]
    largest: list[tuple[list[str], float]]  # the keys and the units of a few series
    classes: dict[str, int]  # empty if there are errors
    doubts: list[str]  # about how the dataset file reads the sales
    messages: dict[str, list[str]]  # errors, warnings, notes


def check(dataset: Dataset, cutoff: str | None = None) -> Checked:
    with tempfile.TemporaryDirectory() as scratch:
        run = ingest(dataset.model_copy(update={"store": scratch}), cutoff)
        judge(run)
        messages = {
            kind: list(found)
            for kind, found in cast(Mapping[str, list[str]], run.summary(VALIDATION)).items()
        }
        periods = run.read(INGESTED.periods).drop_nulls("units")
        sales = open_tables(dataset, checksumming_fetch(dataset, run.connections, {}), Findings()).sales
        doubtful, private = list[str](), False
        for name, text in doubts(dataset, sales, run.read(INGEST.series)):
            severity = dataset.validation.severity_of(name)
            (doubtful if severity == "warning" else messages[f"{severity}s"]).append(text)
            private |= name == "personal_key" and severity != "note"
        # The largest series and the examples in warnings would show who the people are.
        if private:
            messages |= {"notes": [], "warnings": []}
        for kind, text in _store_problems(dataset):
            messages[f"{kind}s"].append(text)
        if not messages["errors"]:
            perform(run, [CLASSIFY_STAGE])
        return Checked(
            first=label_text(periods["date"][0], dataset.frequency),
            cutoff=run.cutoff,
            periods=periods.height,
            units=float(periods["units"].sum()),
            levels=_levels(run),
            largest=[] if private or not dataset.keys else _largest(run),
            classes={} if messages["errors"] else run.summary(CLASSIFIED)["counts"],
            doubts=doubtful,
            messages=messages,
        )


def _store_problems(dataset: Dataset) -> list[tuple[str, str]]:
    """With their severity. This machine may lack the workers' keys, so failing to write is only a warning."""
    try:
        text = unprotected(open_store(dataset.store, dataset.s3_connection), dataset.name)
    except UserError as error:
        return [("warning", f"A run from this machine could not publish. {error}")]
    return [(dataset.validation.severity_of("unprotected_store"), text)] if text else []


def _levels(run: Run) -> dict[str, int]:
    counts = Counter(dict.fromkeys(run.dataset.chosen_levels, 0))
    for part in partitions(run, INGESTION):
        counts.update(dict(load_hierarchy(part).nodes["level"].value_counts().rows()))
    return dict(counts)


def _largest(run: Run) -> list[tuple[list[str], float]]:
    found = []
    for part in ingested_partitions(run):
        hierarchy = load_hierarchy(part)
        units = load_sales(part).sales[hierarchy.bottom].sum(1, np.float64)
        order = np.argsort(-units, kind="stable")[:_LARGEST]
        names = hierarchy.nodes[hierarchy.bottom].select(run.dataset.keys)[order]
        found += [(list(keys), float(total)) for keys, total in zip(names.rows(), units[order], strict=True)]
    return sorted(found, key=lambda one: -one[1])[:_LARGEST]
