"""Classify every series by forecastability."""

import polars as pl

from shelfcast.core.catalog import CLASSES
from shelfcast.core.errors import UserError
from shelfcast.forecast.segment import classify as classes
from shelfcast.runtime.loaders import load_hierarchy, load_panel
from shelfcast.runtime.run import Output, Run, stage


@stage
def classify(run: Run) -> Output:
    found = classes.classify(
        load_panel(run, "ingest"), load_hierarchy(run, "ingest"), run.dataset.classification
    )
    kinds = found.table.select(pl.when(status="active").then("class").otherwise("status")).to_series()
    counts = {kind: int((kinds == kind).sum()) for kind in (*CLASSES, "new", "single_sale", "retired")}
    if counts["retired"] == len(kinds):
        raise UserError(
            f"Every series is retired at {run.cutoff}, so there is nothing to forecast. "
            "Choose an earlier cutoff, or raise `classification.retire_after`."
        )
    return Output(
        ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count),
        files={"classes": found.table, "segments": pl.Series("segment", found.segments).to_frame()},
        summary={"counts": counts},
    )
