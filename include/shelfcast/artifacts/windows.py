"""Store each partition's backtest windows, and load them again.

A window of the shared nodes, a level's weights and its share of launches all depend on every partition. So
each partition stores sums, and `add_up_windows` finishes them.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.series import (
    backtest_origins,
    level_numbers,
    levels_of,
    load_hierarchy,
    load_links,
    load_panel,
    load_segments,
)
from shelfcast.artifacts.shared import added_up, shared_sums
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.periods import SPANS
from shelfcast.core.threads import in_parallel
from shelfcast.engine.partition import INGESTED, Partition, once, partitions, shared_partition
from shelfcast.engine.run import SCRATCH, Output, Run
from shelfcast.forecast.combine.unlisted import established_share, launch_units, renewal, renewal_rate
from shelfcast.forecast.evaluate.windows import (
    Unobserved,
    UnobservedElsewhere,
    Window,
    build_window,
    shared_window,
    unweighted_window,
    weighted,
    window_terms,
)

WINDOWS = "windows"
WINDOW_COLUMNS = "segment", "actual", "squared_scale", "absolute_scale", "weight"


def partition_windows(part: Partition) -> Output:
    """Build the partition's windows, and the sums from which `add_up_windows` makes the shared figures."""
    panel, hierarchy, segments, links = (
        load_panel(part),
        load_hierarchy(part),
        load_segments(part),
        load_links(part),
    )
    bottom, starts = panel.take(hierarchy.bottom), _node_starts(part)

    def files(number: int, origin: int) -> tuple[dict[str, pl.DataFrame], list[float]]:
        window, known = (
            unweighted_window(panel, hierarchy, segments[:, origin - 1], origin),
            bottom.until(origin),
        )
        found = _files(number, window, renewal_rate(renewal(known, hierarchy, panel.start), hierarchy.level))
        launched, sold = launch_units(known, starts)
        found[f"{SCRATCH}launched_{number}"] = pl.DataFrame(
            {"launched": launched.swapaxes(0, 1).copy(), "sold": sold}
        )
        if links:
            sums = shared_sums(part, window_terms(bottom, window.segment[hierarchy.bottom], origin))
            renewed = renewal(known, links, _shared_starts(part))[sums["node"]]
            found[f"{SCRATCH}sums_{number}"] = sums.with_columns(renewal=renewed)
        return found, _totals(part, window)

    found = in_parallel(lambda one: files(*one), enumerate(backtest_origins(part.run)))
    return Output(
        files={name: frame for frames, _ in found for name, frame in frames.items()},
        summary={"weights": [totals for _, totals in found]},
    )


def add_up_windows(run: Run) -> Output:
    """Store the shared nodes' windows, each level's total weight, and each level's share of launches."""
    parts, files = list(partitions(run, shared=False)), {}
    if shared := shared_partition(run):
        shared.perform(WINDOWS, lambda: _shared_windows(shared))
    panel = load_panel(shared or parts[0])
    unplanned = run.read_json(INGESTED, "unplanned") if run.has(INGESTED, "unplanned.json") else {}
    planned = [name for name in panel.known if name not in unplanned]
    for number, origin in enumerate(backtest_origins(run)):
        stored = (part.read(WINDOWS, f"{SCRATCH}launched_{number}") for part in parts)
        launched, sold = (
            sum(one) for one in zip(*([c.to_numpy() for c in frame] for frame in stored), strict=True)
        )
        share = established_share(np.swapaxes(launched, 0, 1), np.asarray(sold), SPANS[run.dataset.frequency])
        files[f"shares_{number}"] = pl.DataFrame(
            {
                "established": share,
                "forecast": (~panel.until(origin).usually_closed(planned) * share).astype(np.float32),
            }
        )
    totals = np.sum([part.summary(WINDOWS)["weights"] for part in partitions(run)], 0)
    return Output(files=files, summary={"weights": totals.tolist()})


def _shared_windows(shared: Partition) -> Output:
    run, panel, level = shared.run, load_panel(shared), load_hierarchy(shared).level
    files, totals = dict[str, pl.DataFrame](), []
    for number, origin in enumerate(backtest_origins(run)):
        stored = (part.read(WINDOWS, f"{SCRATCH}sums_{number}") for part in partitions(run, shared=False))
        sums = added_up(stored, len(level))
        window = shared_window(panel, load_segments(shared)[:, origin - 1], origin, sums)
        files |= _files(number, window, renewal_rate(sums["renewal"], level))
        totals.append(_totals(shared, window))
    return Output(files=files, summary={"weights": totals})


def _shared_starts(part: Partition) -> Indices:
    shared = shared_partition(part.run)
    assert shared
    return shared.read(shared.source, "panel", ["start"])["start"].to_numpy()


def _node_starts(part: Partition) -> list[Indices]:
    """For each of the run's levels: when each series' node in that level began."""
    hierarchy, links = load_hierarchy(part), load_links(part)
    found = {name: load_panel(part).start[hierarchy.ancestors(name)] for name in hierarchy.level_names}
    if links:
        starts = _shared_starts(part)
        found |= {name: starts[links.ancestors(name)] for name in links.level_names}
    return [found[name] for name in levels_of(part.run, part.source)]


def _totals(part: Partition, window: Window) -> list[float]:
    return np.bincount(level_numbers(part), window.weight, len(levels_of(part.run, part.source))).tolist()


def _files(number: int, window: Window, rate: Floats) -> dict[str, pl.DataFrame]:
    files = {
        f"window_{number}": pl.DataFrame(
            {name: getattr(window, name) for name in WINDOW_COLUMNS} | {"renewal": rate}
        )
    }
    if isinstance(gaps := window.unobserved, Unobserved):
        files[f"gaps_{number}"] = pl.DataFrame({"cells": gaps.cells, "usual": gaps.usual})
    elif gaps:
        files[f"gaps_{number}"] = pl.DataFrame({"share": gaps.share})
    return files


@once
def load_window(part: Partition, number: int) -> Window:
    """Load one window. Each node's weight is its share of its whole level, over all partitions."""
    origin = backtest_origins(part.run)[number]
    if not part.has(WINDOWS):
        return window_at(part, origin)
    stored = part.read(WINDOWS, f"window_{number}", list(WINDOW_COLUMNS))
    window = Window(origin, *(np.asarray(stored[name].to_numpy()) for name in WINDOW_COLUMNS))  # type: ignore[arg-type]
    if part.has(WINDOWS, f"gaps_{number}.parquet"):
        gaps = [column.to_numpy() for column in part.read(WINDOWS, f"gaps_{number}")]
        unobserved = UnobservedElsewhere(*gaps) if part.is_shared else Unobserved(load_hierarchy(part), *gaps)
        window = replace(window, unobserved=unobserved)
    return weighted(window, level_numbers(part), np.array(part.run.summary(WINDOWS)["weights"][number]))


def load_windows(part: Partition) -> list[Window]:
    """Load all backtest windows, followed by the cutoff's."""
    return [load_window(part, number) for number in range(len(backtest_origins(part.run)))]


def window_at(part: Partition, origin: int) -> Window:
    """Build a window from the partition's own series alone, which is right only in an unpartitioned run."""
    return build_window(load_panel(part), load_hierarchy(part), load_segments(part)[:, origin - 1], origin)


def load_renewal_rate(part: Partition, number: int) -> Floats:
    """Each node's share of last year's units that came from newly launched series."""
    return part.read(WINDOWS, f"window_{number}", ["renewal"])["renewal"].to_numpy()


def load_established_share(run: Run, number: int) -> Floats:
    """Levels x horizon: the share of sales that usually comes from series known at the origin."""
    return run.read(WINDOWS, f"shares_{number}")["established"].to_numpy()


@once
def load_forecast_share(part: Partition, number: int) -> Floats:
    """Nodes x horizon: the factor by which a window's base forecasts are multiplied.

    It is 0 when the business is usually closed. Otherwise it takes off the share of series that are launched
    after the origin, which an aggregate's history includes but its listed series do not.
    """
    run = part.run
    if run.has(WINDOWS):
        return run.read(WINDOWS, f"shares_{number}")["forecast"].to_numpy()[level_numbers(part)]
    known, hierarchy = load_panel(part).until(backtest_origins(run)[number]), load_hierarchy(part)
    share = established_share(*launch_units(known.take(hierarchy.bottom), _node_starts(part)), known.spans)
    return (~known.usually_closed() * share).astype(np.float32)[hierarchy.level]
