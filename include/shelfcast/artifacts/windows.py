"""Store and load a partition's backtest windows."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_WINDOWS, SHARES
from shelfcast.artifacts.series import (
    backtest_origins,
    level_numbers,
    levels_of,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.core.arrays import Floats
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Run, once
from shelfcast.forecast.combine.shares import Shares
from shelfcast.forecast.evaluate.windows import (
    WINDOW_COLUMNS,
    Unobserved,
    UnobservedElsewhere,
    Window,
    build_window,
    weighted,
)


def level_totals(part: Partition, window: Window) -> list[float]:
    """The weights of an unweighted window, summed for each of the run's levels."""
    return np.bincount(level_numbers(part), window.weight, len(levels_of(part.run, part.source))).tolist()


def window_files(number: int, window: Window, rate: Floats) -> Files:
    columns = {name: getattr(window, name) for name in WINDOW_COLUMNS} | {"renewal": rate}
    files: Files = {PART_WINDOWS.window.of(number): pl.DataFrame(columns)}
    if isinstance(gaps := window.unobserved, Unobserved):
        files[PART_WINDOWS.gaps.of(number)] = pl.DataFrame({"cells": gaps.cells, "usual": gaps.usual})
    elif gaps:
        files[PART_WINDOWS.gaps.of(number)] = pl.DataFrame({"share": gaps.share})
    return files


@once
def load_window(part: Partition, number: int) -> Window:
    """Load one window. Each node's weight is its share of its whole level, over all partitions."""
    origin, stored = (
        backtest_origins(part.run)[number],
        part.read(PART_WINDOWS.window.of(number), [*WINDOW_COLUMNS]),
    )
    window = Window(origin, *(np.asarray(column.to_numpy()) for column in stored))  # type: ignore[arg-type]
    if part.has(file := PART_WINDOWS.gaps.of(number)):
        gaps = [column.to_numpy() for column in part.read(file)]
        unobserved = UnobservedElsewhere(*gaps) if part.is_shared else Unobserved(load_hierarchy(part), *gaps)
        window = replace(window, unobserved=unobserved)
    return weighted(window, level_numbers(part), np.array(part.run.summary(SHARES)["weights"][number]))


def load_windows(part: Partition) -> list[Window]:
    """Load all backtest windows, followed by the cutoff's."""
    return [load_window(part, number) for number in range(len(backtest_origins(part.run)))]


def window_at(part: Partition, origin: int) -> Window:
    """Build a window from the partition's own series alone, which is right only in an unpartitioned run."""
    return build_window(load_panel(part), load_hierarchy(part), load_segments(part)[:, origin - 1], origin)


def load_renewal_rate(part: Partition, number: int) -> Floats:
    """Each node's share of last year's units that came from newly launched series."""
    return part.read(PART_WINDOWS.window.of(number), ["renewal"])["renewal"].to_numpy()


def load_shares(run: Run, number: int) -> Shares:
    return Shares(*(column.to_numpy() for column in run.read(SHARES.shares.of(number))))


@once
def load_forecast_share(part: Partition, number: int) -> Floats:
    """`Shares.forecast`, with a row for each node."""
    return load_shares(part.run, number).forecast[level_numbers(part)]
