"""`shelfcast check`: the first stages in a scratch folder, and a description of what they found."""

import tempfile
from dataclasses import dataclass

from shelfcast.config import Dataset
from shelfcast.periods import label_text
from shelfcast.stages.classify import classify
from shelfcast.stages.ingest import ingest
from shelfcast.stages.inputs import load_hierarchy
from shelfcast.stages.validate import judge


@dataclass(frozen=True)
class Checked:
    first: str
    cutoff: str
    periods: int
    units: float
    levels: dict[str, int]
    classes: dict[str, int]  # empty if there are errors
    messages: dict[str, list[str]]  # errors, warnings, notes


def check(dataset: Dataset, cutoff: str | None = None) -> Checked:
    with tempfile.TemporaryDirectory() as scratch:
        run = ingest(dataset.model_copy(update={"store": scratch}), cutoff)
        judge(run)
        messages, periods = run.summary("validate"), run.read("ingest", "periods").drop_nulls("units")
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
            classes={} if messages["errors"] else run.summary("classify")["counts"],
            messages=messages,
        )
