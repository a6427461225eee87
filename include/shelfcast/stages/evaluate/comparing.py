"""The evaluation's share in scoring outside forecasts.

A partition scores the levels whose nodes lie within it, and leaves sums from which the others are scored.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.forecast import PART_SCORES, Compared
from shelfcast.artifacts.outside import compared_levels, load_outside, sums_frame, sums_from
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import load_hierarchy, load_sales, load_split
from shelfcast.artifacts.windows import load_window
from shelfcast.core.arrays import Floats
from shelfcast.core.config.levels import Levels
from shelfcast.engine.partition import SHARED, Partition
from shelfcast.engine.run import Files, Run
from shelfcast.forecast.evaluate.outside import Sums, compare, our_side, paired, tally_levels
from shelfcast.forecast.evaluate.windows import launched_sales

_UNOBSERVED = (
    "none of its forecasts is for a series and period whose sales were observed and that we forecast"
)


def compare_partition(part: Partition, stated: Sequence[Floats], reported: range) -> Files:
    """`stated` are each window's means, as the metrics state them."""
    run, files = part.run, Files()
    if part.is_shared or not (sources := dict(_comparable(run))):
        return files
    ours, split = _our_side(part, stated, reported), load_split(run)
    for number, levels in sources.items():
        sums, tallies = ours.by([*levels.values()][-1]), []
        if local := split.local(levels):
            sums = paired(sums, *load_outside(run, number, part.name))
            tallies = tally_levels(sums, local, run.dataset.horizon)
        if shared := split.shared(levels):
            keys = [key for key in sums.nodes.columns if any(key in one for one in shared.values())]
            files[PART_SCORES.outside_sums.of(number)] = sums_frame(sums.by(keys))
        units = float(ours.terms["actual"].sum())
        files[PART_SCORES.outside.of(number)] = {"tallies": tallies, "units": units}
    return files


def compare_run(run: Run) -> tuple[pl.DataFrame, list[Compared]]:
    """The table `comparison`, and what a reader must know of each source beside it."""
    tables, notes, comparable = [compare("", [], [], 0)], list[Compared](), dict(_comparable(run))
    for number, source in enumerate(run.dataset.outside_forecasts):
        problem = run.read(INGEST.outside.of(number))["problem"]
        if levels := comparable.get(number):
            tallies, units = _tallies(run, number, levels)
            tables.append(compare(source.name, tallies, levels, units))
            problem = None if tables[-1].height else _UNOBSERVED
        notes.append({"name": source.name, "lead_known": bool(source.made_on), "problem": problem})
    return pl.concat(tables), notes


def _comparable(run: Run) -> Iterator[tuple[int, Levels]]:
    for number in range(len(run.dataset.outside_forecasts)):
        if not (about := run.read(INGEST.outside.of(number)))["problem"]:
            yield number, compared_levels(run.dataset, about["keys"])


def _our_side(part: Partition, stated: Sequence[Floats], reported: range) -> Sums:
    hierarchy, windows = load_hierarchy(part), [load_window(part, n) for n in reported]
    bottom = hierarchy.bottom
    panel = load_sales(part).take(bottom)
    return our_side(
        hierarchy.nodes[bottom],
        np.hstack([one.actual[bottom] for one in windows]),
        np.hstack([stated[n][bottom] for n in reported]),
        np.hstack([launched_sales(panel, one.origin) for one in windows]),
    )


def _tallies(run: Run, number: int, levels: Levels) -> tuple[list[dict[str, Any]], float]:
    parts, split = list(series_partitions(run)), load_split(run)
    stored = [part.read(PART_SCORES.outside.of(number)) for part in parts]
    tallies = [tally for one in stored for tally in one["tallies"]]
    if shared := split.shared(levels):
        sums = reduce(Sums.plus, (sums_from(one.read(PART_SCORES.outside_sums.of(number))) for one in parts))
        if not split.local(levels):
            sums = paired(sums, *load_outside(run, number, SHARED))
        tallies += tally_levels(sums, shared, run.dataset.horizon)
    return tallies, sum(one["units"] for one in stored)
