"""Store a partition's demand classes, and work out in which periods each shared node is live.

A node is *live* in a period if it would be forecast from there. An aggregate is live if one of its series is.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import CLASSIFIED
from shelfcast.artifacts.partitions import classes_in, partitions, series_partitions, shared_partition
from shelfcast.artifacts.series import load_hierarchy, load_links
from shelfcast.artifacts.shared import added_up, shared_sums
from shelfcast.core.catalog import CLASSES
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.segment.classify import DORMANT, Codes, aggregate_segments


def classes_output(part: Partition, table: pl.DataFrame, segments: Codes) -> Output:
    """The files of a partition's classes. `table` has a row per series, and `segments` is nodes x periods."""
    kinds, live = (
        table.select(pl.when(status="active").then("class").otherwise("status")).to_series(),
        segments != DORMANT,
    )
    files = {CLASSIFIED.classes: table, CLASSIFIED.segments: pl.Series("segment", segments).to_frame()}
    if load_links(part):
        files[CLASSIFIED.shared_live] = shared_sums(part, {"live": live[load_hierarchy(part).bottom]})
    counts = {kind: int((kinds == kind).sum()) for kind in (*CLASSES, "new", "single_sale", "retired")}
    return Output(
        files=files | {CLASSIFIED.live: pl.DataFrame({"nodes": live.sum(0)})}, summary={"counts": counts}
    )


def add_up_classes(run: Run, source: str) -> tuple[pl.DataFrame, dict[str, int]]:
    """Store the shared nodes' segments. Returns the live `nodes` per period, and the series per class."""
    parts, counts = list(series_partitions(run, source)), Counter[str]()
    folder = classes_in(source)
    if shared := shared_partition(run, source):
        shared.perform(folder, lambda: _shared_segments(shared, parts))
    for part in parts:
        counts.update(part.summary(folder)["counts"])
    live = np.sum([part.read(folder.live)["nodes"].to_numpy() for part in partitions(run, source)], 0)
    return pl.DataFrame({"nodes": live}), dict(counts)


def _shared_segments(shared: Partition, parts: Iterable[Partition]) -> Output:
    stored = (part.read(classes_in(part.source).shared_live) for part in parts)
    live = added_up(stored, load_hierarchy(shared).nodes.height)["live"] > 0
    segments = pl.Series("segment", aggregate_segments(live)).to_frame()
    return Output(
        files={CLASSIFIED.segments: segments, CLASSIFIED.live: pl.DataFrame({"nodes": live.sum(0)})}
    )
