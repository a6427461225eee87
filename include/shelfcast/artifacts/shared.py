"""Store a partition's nodes, and add the partitions up into the shared nodes.

A *cell* is one combination of all keys that the shared levels use. Every shared node is a sum of cells, so a
partition passes on its sums by cell, and not its series.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from shelfcast.artifacts.folders.data import PART_NODES, Overview
from shelfcast.artifacts.partitions import nodes_in, partition
from shelfcast.artifacts.series import CELL, ancestor_columns, levels_of, load_dates, load_links, load_split
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import (
    Hierarchy,
    group_codes,
    grouping_matrix,
    key_columns,
    level_nodes,
    matching,
)
from shelfcast.core.panel import Panel
from shelfcast.core.partitions import Split
from shelfcast.data.prepare.aggregate import Members
from shelfcast.decide.corrections import false_demand
from shelfcast.engine.partition import SHARED, Partition
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.features.groups import labels_to_group_by


def partition_output(
    run: Run,
    source: str,
    series: pl.DataFrame,
    bottom: Panel,
    open_: Flags,
    corrections: pl.DataFrame | None,
    split: Split | None = None,
) -> Output:
    """The files of a partition with these `series`: its nodes, their panel, and its sums by cell.

    The `split` is needed only while the run has not stored it.
    """
    false = None
    if corrections is not None:
        false = false_demand(series, corrections, run.dataset.keys, bottom.dates[: bottom.length])
        bottom = replace(bottom, demand=np.where(false, np.float32("nan"), bottom.demand))
    split, levels = split or load_split(run), levels_of(run, source)
    hierarchy, members = Hierarchy.build(series, split.local(levels)), Members.of(bottom, false)
    upper = members.summed(hierarchy.summing[hierarchy.aggregates]).as_panel(open_, run.dataset.drivers.price)
    ancestors = ancestor_columns(hierarchy)
    files = {
        PART_NODES.series: series,
        PART_NODES.nodes: hierarchy.nodes,
        PART_NODES.panel: pl.concat([upper.to_frame(), bottom.to_frame()], rechunk=False),
    }
    if shared := split.shared(levels):
        files[PART_NODES.cells], ancestors[CELL] = _cells(series, shared)
        files[PART_NODES.sums] = members.with_votes().summed(grouping_matrix(ancestors[CELL])).to_frame()
    traded = np.isfinite(upper.demand).any(0) | np.isfinite(bottom.demand).any(0)
    return Output(
        files=files | {PART_NODES.ancestors: pl.DataFrame(ancestors).cast(pl.Int32)},
        summary={
            "series": series.height,
            "nodes": hierarchy.nodes.height,
            "closed": np.flatnonzero(~traded).tolist(),
            "labels": {name: one.label_count for name, one in bottom.static.items() if one.categorical},
            "grouped_by": labels_to_group_by(run.dataset, series, bottom),
        },
    )


def write_shared(run: Run, source: str, names: Sequence[str]) -> Overview:
    """Add up the partitions with these `names`. Returns what later stages need to know of them all."""
    summaries = [part.summary(nodes_in(part)) for part in (partition(run, name, source) for name in names)]
    closed = sorted(set.intersection(*(set(one["closed"]) for one in summaries)))
    if levels := load_split(run).shared(levels_of(run, source)):
        shared = partition(run, SHARED, source)
        shared.perform(nodes_in(shared), lambda: _shared_output(shared, names, levels, closed))
    return {
        "partitions": [SHARED] * bool(levels) + list(names),
        "series": sum(one["series"] for one in summaries),
        "nodes": sum(one["nodes"] for one in summaries)
        + (shared.summary(nodes_in(shared))["nodes"] if levels else 0),
        "closed": closed,
        "labels": {name: max(one["labels"][name] for one in summaries) for name in summaries[0]["labels"]},
        "grouped_by": list(dict.fromkeys(name for one in summaries for name in one["grouped_by"])),
    }


def _cells(series: pl.DataFrame, levels: Mapping[str, Sequence[str]]) -> tuple[pl.DataFrame, NDArray[Any]]:
    """The distinct combinations of the keys that `levels` have, and each series' row among them."""
    keys = [key for key in series.columns if any(key in one for one in levels.values())]
    codes = group_codes(series, keys)
    first = np.unique(codes, return_index=True)[1]
    return key_columns(series[first], keys).with_columns(pl.Series(CELL, np.arange(len(first)))), codes


def _shared_output(
    shared: Partition, names: Sequence[str], levels: Mapping[str, Sequence[str]], closed: list[int]
) -> Output:
    run, source, dates = shared.run, shared.source, load_dates(shared.run)
    cells, members = pl.DataFrame(), list[Members]()
    for part in (partition(run, name, source) for name in names):
        # Merged as they come, since many partitions may have series of one cell.
        members.append(Members.from_frame(part.read(nodes_in(part).sums), run.dataset.frequency, dates))
        cells, codes = _cells(pl.concat([cells, part.read(nodes_in(part).cells)], how="diagonal"), levels)
        members = [Members.joined(members).summed(grouping_matrix(codes))]
    table = level_nodes(cells, levels, list(levels_of(run, source).values())[-1])
    open_ = np.ones(members[0].panel.length, bool)
    open_[closed] = False
    panel = (
        members[0]
        .summed(matching(table, cells, cells.drop(CELL).columns))
        .as_panel(open_, run.dataset.drivers.price)
    )
    return Output(
        files={PART_NODES.nodes: table, PART_NODES.panel: panel.to_frame()}, summary={"nodes": table.height}
    )


def shared_sums(part: Partition, terms: Mapping[str, NDArray[Any]]) -> pl.DataFrame:
    """Sum the `terms`, which have a row per series, into each shared `node` that has some of these series."""
    links = load_links(part)
    assert links
    return sums_by_node(links.summing, terms)


def sums_by_node(summing: sparse.csr_matrix, terms: Mapping[str, NDArray[Any]]) -> pl.DataFrame:
    """The sums of `terms` for each row of `summing` that has members, numbered in `node`."""
    nodes = np.flatnonzero(summing.getnnz(1))
    summing = summing[nodes]
    return pl.DataFrame({"node": nodes} | {name: summing @ one for name, one in terms.items()})


def added_up(parts: Iterable[pl.DataFrame], nodes: int) -> dict[str, Floats]:
    """The totals of every partition's `shared_sums`, with a row for each of the shared `nodes`."""
    totals: dict[str, Floats] = {}
    for sums in parts:
        for column in sums.drop("node"):
            values = column.to_numpy()
            if column.name not in totals:
                totals[column.name] = np.zeros((nodes, *values.shape[1:]))
            totals[column.name][sums["node"]] += values
    return totals
