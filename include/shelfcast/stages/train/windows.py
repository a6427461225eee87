"""Build the backtest windows.

A window of the shared nodes, a level's weights and its share of launches all depend on every partition. So
each partition stores sums, and `add_up_windows` finishes them.
"""

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_WINDOWS, SHARES
from shelfcast.artifacts.partitions import nodes_in, partitions, series_partitions, shared_partition
from shelfcast.artifacts.series import (
    backtest_origins,
    levels_of,
    load_hierarchy,
    load_links,
    load_panel,
    load_segments,
    load_unplanned,
)
from shelfcast.artifacts.shared import added_up, shared_sums
from shelfcast.artifacts.windows import level_totals, window_files
from shelfcast.core.arrays import Indices
from shelfcast.core.threads import in_parallel
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Output, Run
from shelfcast.forecast.combine.shares import Shares
from shelfcast.forecast.combine.unlisted import launch_units, renewal, renewal_rate
from shelfcast.forecast.evaluate.windows import shared_window, unweighted_window, window_terms


def partition_windows(part: Partition) -> Output:
    """Build the partition's windows, and the sums from which `add_up_windows` makes the shared figures."""
    panel, hierarchy, segments, links = (
        load_panel(part),
        load_hierarchy(part),
        load_segments(part),
        load_links(part),
    )
    bottom, starts = panel.take(hierarchy.bottom), _node_starts(part)

    def files(number: int, origin: int) -> tuple[Files, list[float]]:
        window, known = (
            unweighted_window(panel, hierarchy, segments[:, origin - 1], origin),
            bottom.until(origin),
        )
        found = window_files(
            number, window, renewal_rate(renewal(known, hierarchy, panel.start), hierarchy.level)
        )
        launched, sold = launch_units(known, starts)
        found[PART_WINDOWS.launched.of(number)] = pl.DataFrame(
            {"launched": launched.swapaxes(0, 1).copy(), "sold": sold}
        )
        if links:
            sums = shared_sums(part, window_terms(bottom, window.segment[hierarchy.bottom], origin))
            renewed = renewal(known, links, _shared_starts(part))[sums["node"]]
            found[PART_WINDOWS.sums.of(number)] = sums.with_columns(renewal=renewed)
        return found, level_totals(part, window)

    found = in_parallel(lambda one: files(*one), enumerate(backtest_origins(part.run)))
    return Output(
        files={name: frame for frames, _ in found for name, frame in frames.items()},
        summary={"weights": [totals for _, totals in found]},
    )


def add_up_windows(run: Run) -> Output:
    """Store the shared nodes' windows, each level's total weight, and each level's share of launches."""
    parts, files = list(series_partitions(run)), {}
    if shared := shared_partition(run):
        shared.perform(PART_WINDOWS, lambda: _shared_windows(shared))
    panel = load_panel(shared or parts[0])
    for number, origin in enumerate(backtest_origins(run)):
        stored = (part.read(PART_WINDOWS.launched.of(number)) for part in parts)
        launched, sold = (
            sum(one) for one in zip(*([c.to_numpy() for c in frame] for frame in stored), strict=True)
        )
        shares = Shares.of(
            panel.until(origin), np.swapaxes(launched, 0, 1), np.asarray(sold), load_unplanned(run)
        )
        files[SHARES.shares.of(number)] = pl.DataFrame(vars(shares))
    totals = np.sum([part.summary(PART_WINDOWS)["weights"] for part in partitions(run)], 0)
    return Output(files=files, summary={"weights": totals.tolist()})


def _shared_windows(shared: Partition) -> Output:
    run, panel, level = shared.run, load_panel(shared), load_hierarchy(shared).level
    files, totals = Files(), []
    for number, origin in enumerate(backtest_origins(run)):
        stored = (part.read(PART_WINDOWS.sums.of(number)) for part in series_partitions(run))
        sums = added_up(stored, len(level))
        window = shared_window(panel, load_segments(shared)[:, origin - 1], origin, sums)
        files |= window_files(number, window, renewal_rate(sums["renewal"], level))
        totals.append(level_totals(shared, window))
    return Output(files=files, summary={"weights": totals})


def _shared_starts(part: Partition) -> Indices:
    shared = shared_partition(part.run)
    assert shared
    return shared.read(nodes_in(shared).panel, ["start"])["start"].to_numpy()


def _node_starts(part: Partition) -> list[Indices]:
    """For each of the run's levels: when each series' node in that level began."""
    hierarchy, links = load_hierarchy(part), load_links(part)
    found = {name: load_panel(part).start[hierarchy.ancestors(name)] for name in hierarchy.level_names}
    if links:
        starts = _shared_starts(part)
        found |= {name: starts[links.ancestors(name)] for name in links.level_names}
    return [found[name] for name in levels_of(part.run, part.source)]
