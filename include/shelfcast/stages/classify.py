"""Give every series its demand class, by its average demand interval (ADI) and the CV² of its sales."""

from collections import Counter

import polars as pl

from shelfcast.artifacts.classes import add_up_classes, classes_output
from shelfcast.artifacts.folders.data import CLASSIFIED, INGESTION
from shelfcast.artifacts.partitions import ingested_partitions
from shelfcast.artifacts.series import load_hierarchy, load_sales
from shelfcast.core.errors import UserError
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition, whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.segment.classify import classify

_POINTS = 1500  # series in the report's chart


@per_partition(CLASSIFIED, ingested_partitions)
def classify_series(part: Partition) -> Output:
    found = classify(load_sales(part), load_hierarchy(part), part.run.dataset.classification)
    return classes_output(part, found.table, found.segments)


@whole_run(CLASSIFIED)
def count_classes(run: Run) -> Output:
    live, counts = add_up_classes(run, INGESTION)
    if counts["retired"] == sum(counts.values()):
        raise UserError(
            f"Every series is retired at {run.cutoff}, so there is nothing to forecast. "
            "Choose an earlier cutoff, or raise `classification.retire_after`."
        )
    return Output(
        ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count),
        files={CLASSIFIED.live: live, CLASSIFIED.points: _points(run, Counter(counts))},
        summary={"counts": counts},
    )


def _points(run: Run, counts: Counter[str]) -> pl.DataFrame:
    """A sample of the active series, from each partition by its share of them."""
    share, drawn = (
        _POINTS / max(counts.total() - counts["new"] - counts["single_sale"] - counts["retired"], 1),
        [],
    )
    for part in ingested_partitions(run):
        active = part.read(CLASSIFIED.classes).filter(status="active")
        drawn.append(active.sample(min(round(share * active.height), active.height), seed=0))
    return pl.concat(drawn)
