"""`shelfcast check`: the first stages in a scratch folder, and a description of what they found."""

import tempfile
from dataclasses import dataclass

import numpy as np

from shelfcast.core.catalog import CHECKS
from shelfcast.core.config import Dataset
from shelfcast.core.periods import label_text
from shelfcast.data.draft.plausibility import doubts
from shelfcast.data.read.dataset_sheets import open_tables
from shelfcast.data.read.findings import Findings
from shelfcast.runtime.loaders import load_hierarchy, load_panel
from shelfcast.runtime.run import Run
from shelfcast.stages.classify import classify
from shelfcast.stages.ingest import ingest, recording_fetch
from shelfcast.stages.validate import judge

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
        messages, periods = run.summary("validate"), run.read("ingest", "periods").drop_nulls("units")
        sales = open_tables(dataset, recording_fetch(dataset, run.connections, {}), Findings()).sales
        found, doubtful = doubts(dataset, sales, run.read("ingest", "series")), list[str]()
        for name, text in found:
            severity = dataset.validation.severity.get(name, CHECKS[name])
            (doubtful if severity == "warning" else messages[f"{severity}s"]).append(text)
        # The largest series and the examples in warnings would show who the people are.
        if private := any(name == "personal_key" and text in doubtful for name, text in found):
            messages |= {"notes": [], "warnings": []}
        if not messages["errors"]:
            classify(run)
        return Checked(
            first=label_text(periods["date"][0], dataset.frequency),
            cutoff=run.cutoff,
            periods=periods.height,
            units=float(periods["units"].sum()),
            levels=dict(
                load_hierarchy(run, "ingest").nodes.group_by("level", maintain_order=True).len().rows()
            ),
            largest=[] if private or not dataset.keys else _largest(run),
            classes={} if messages["errors"] else run.summary("classify")["counts"],
            doubts=doubtful,
            messages=messages,
        )


def _largest(run: Run) -> list[tuple[list[str], float]]:
    hierarchy = load_hierarchy(run, "ingest")
    units = load_panel(run, "ingest").sales[hierarchy.bottom].sum(1, np.float64)
    order = np.argsort(-units, kind="stable")[:_LARGEST]
    names = hierarchy.nodes[hierarchy.bottom].select(run.dataset.keys)[order]
    return [(list(keys), float(total)) for keys, total in zip(names.rows(), units[order], strict=True)]
