"""Decide how a driver's gaps are filled, from evidence that is gathered in each partition and added up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.core.arrays import Flags, Floats, Indices, ratio, row_blocks
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.drivers.sharing import (
    DENSE,
    are_equal,
    by_group,
    count_rows,
    dense_enough,
    is_shared,
)
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sums import Sums

_NEARLY_ALWAYS = 0.8


def _nothing() -> NDArray[Any]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Evidence:
    """What one partition's data shows about one driver."""

    present: int  # periods of series with a line in the sales
    given: int  # those of them with a value
    on: int  # those of them with a value other than zero
    silent: Flags  # the steps of the horizon for which no series has a value
    # Of a driver in the sales, by level: whether its groups share the driver, and their `count_rows`.
    # A spanning level has a row too, but is judged from the cells.
    by_level: Indices = field(default_factory=_nothing)
    cells: Indices = field(default_factory=_nothing)  # none, if they plainly do not share the driver
    highest: Floats = field(default_factory=_nothing)  # cells x periods
    lowest: Floats = field(default_factory=_nothing)
    seen: Flags = field(default_factory=_nothing)


@dataclass(frozen=True)
class Treatment:
    """How one driver's gaps are filled, in all partitions alike."""

    # The driver is nearly never zero, like a temperature. So a gap takes the last value, since a zero
    # would occur only in periods without a sale, and so give them away.
    persists: bool
    listed: bool  # its table lists only some periods, such as those with a promotion or a new price
    ended: Flags  # the steps after the last one for which any series has a value
    level: int = -1  # of a driver in the sales: the widest level whose groups share it
    typical: float = 0  # the share of periods in which those groups have a row
    shared: Floats = field(default_factory=_nothing)  # of a spanning level, as cells x periods
    usable: Flags = field(default_factory=_nothing)


def filled_drivers(dataset: Dataset) -> list[str]:
    return [*dataset.drivers.ahead, *dataset.drivers.past]


def driver_values(dataset: Dataset, sums: Sums, name: str) -> Floats:
    """A view of the driver's matrix, which ends at the cutoff if the driver is not known ahead."""
    return sums.drivers[name][:, : sums.present.shape[1] if name in dataset.drivers.past else None]


def gather_evidence(
    name: str,
    dataset: Dataset,
    layout: RunShape,
    roster: Roster,
    sums: Sums,
    open_: Flags,
    alone: bool = False,
) -> Evidence:
    """Count how often the driver has a value, and test at which levels the partition's series share it.

    A partition that is `alone` stops at the first such level, since no other partition can contradict it.
    """
    values, present, length = driver_values(dataset, sums, name), sums.present, layout.length
    history = values[:, :length]
    given, silent = np.isfinite(history) & present, np.isnan(values[:, length:])
    silent &= np.isnan(sums.plan[name]) if name in sums.plan else True
    counts = (int(np.count_nonzero(one)) for one in (present, given, given & (history != 0)))
    found = Evidence(next(counts), next(counts), next(counts), np.asarray(silent.all(0)))
    if name not in layout.in_sales:
        return found

    sharing: list[set[str]] = []
    if any(layout.spanning):
        cells, codes = np.unique(roster.cells, return_inverse=True)
        if is_shared(history[:, row_blocks(history.T)[-1]], codes):
            highest, lowest = by_group(np.fmax, values, codes), by_group(np.fmin, values, codes)
            seen = by_group(np.fmax, present, codes)
            found = replace(found, cells=cells, highest=highest, lowest=lowest, seen=seen)
            if are_equal(np.fmax.reduce(highest)[:length], np.fmin.reduce(lowest)[:length]):
                sharing.append(set())
    by_level = np.zeros((len(layout.levels), 3), np.int64)
    for level, keys in enumerate(layout.levels):
        if layout.spanning[level]:
            continue
        own = roster.groups(keys)
        # The parts of a group that shares the driver share it too.
        if any(wider <= set(keys) for wider in sharing) or is_shared(history, own):
            by_level[level] = True, *count_rows(by_group(np.fmax, present, own), open_)
            sharing.append(set(keys))
            if alone:
                break
    return replace(found, by_level=by_level)


def choose_treatment(
    name: str, evidence: Iterable[Evidence], layout: RunShape, open_: Flags, groups: Mapping[int, Indices]
) -> Treatment:
    """Add up the partitions' `evidence`, and decide. `groups` has each cell's group, by spanning level."""
    parts, count = iter(evidence), len(next(iter(groups.values()), ()))
    total = _over_all_cells(next(parts), count)
    for one in parts:
        total = _added(total, one)
    ended = np.minimum.accumulate(total.silent[::-1])[::-1]
    listed = name not in layout.in_sales and total.given < DENSE * total.present
    chosen = Treatment(total.on > _NEARLY_ALWAYS * total.present, listed, ended)
    for level, (shares, rows, chances) in enumerate(total.by_level):
        if shares:
            return replace(chosen, level=level, typical=float(ratio(rows, chances, 0)))
        if layout.spanning[level] and len(total.cells):
            codes, length = groups[level], layout.length
            highest, lowest = by_group(np.fmax, total.highest, codes), by_group(np.fmin, total.lowest, codes)
            if are_equal(highest[:, :length], lowest[:, :length]):
                seen = by_group(np.fmax, total.seen, codes)
                typical = float(ratio(*count_rows(seen, open_), 0))
                usable = dense_enough(seen, open_, highest.shape[1] - length, typical)
                return replace(chosen, level=level, shared=highest[codes], usable=usable[codes])
    return chosen


def _over_all_cells(one: Evidence, count: int) -> Evidence:
    if not len(one.cells):
        return one
    highest, lowest = np.full((2, count, one.highest.shape[1]), np.nan, np.float32)
    seen = np.zeros((count, one.seen.shape[1]), bool)
    highest[one.cells], lowest[one.cells], seen[one.cells] = one.highest, one.lowest, one.seen
    return replace(one, cells=np.arange(count), highest=highest, lowest=lowest, seen=seen)


def _added(total: Evidence, one: Evidence) -> Evidence:
    """Add one partition's evidence to the `total`, whose arrays cover all cells and are changed in place."""
    by_level, cells = total.by_level + one.by_level, total.cells if len(one.cells) else one.cells
    if len(by_level):
        by_level[:, 0] = total.by_level[:, 0] & one.by_level[:, 0]
    if len(cells):
        total.highest[one.cells] = np.fmax(total.highest[one.cells], one.highest)
        total.lowest[one.cells] = np.fmin(total.lowest[one.cells], one.lowest)
        total.seen[one.cells] |= one.seen
    counts = total.present + one.present, total.given + one.given, total.on + one.on
    return Evidence(
        *counts, total.silent & one.silent, by_level, cells, total.highest, total.lowest, total.seen
    )
