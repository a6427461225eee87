"""Deal the rows of the sources out to the partitions, and let each partition's task pick up its own."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.core.arrays import Flags, Indices
from shelfcast.core.partitions import Split
from shelfcast.data.prepare.codes import Reach, Rows, decoded, first_rows, group_numbers
from shelfcast.data.prepare.drivers.over_partitions import SharedReadings, share_readings
from shelfcast.data.prepare.drivers.over_time import Readings
from shelfcast.data.prepare.drivers.overlay import GROUP, Extent
from shelfcast.data.prepare.drivers.table_rows import TableRows
from shelfcast.data.prepare.roster import Roster, roster_rows
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sales.series import SERIES
from shelfcast.data.prepare.stream import Stream
from shelfcast.data.prepare.sums import Sums, sum_rows
from shelfcast.engine.files import as_parquet
from shelfcast.engine.run import Files, Run
from shelfcast.stages.ingest.spill import Spill, spilled

_TABLE = "_table"  # a row's sheet, counted over all driver tables and the plan


def write_partitioned(run: Run, stream: Stream, split: Split) -> Files:
    """Write the sales lines and the driver tables' rows to the store, sorted into their partitions.

    Returns the further files that `PartitionedInput` needs to read them back.
    """
    series, layout, spill = stream.named.series, stream.layout_for(split), Spill(run, split.count)
    units = group_numbers(series, split.keys)
    homes = split.partition_of(decoded(series.select(split.keys)[first_rows(units)]))
    homes = homes.astype(np.min_scalar_type(split.count))[units]  # NumPy sorts small integers by radix
    order = np.argsort(homes, kind="stable").astype(np.int32)
    members, within = np.split(order, np.cumsum(np.bincount(homes))[:-1]), np.empty(len(homes), np.int32)
    for own in members:
        within[own] = np.arange(len(own))

    for lines in stream.lines():
        spill.add("lines", homes.take(lines[SERIES]), lines | {SERIES: within.take(lines[SERIES])})
    extents = _deal_tables(spill, stream, homes)
    spill.flush()

    def readings() -> Iterator[tuple[Indices, Readings]]:
        for number, own in enumerate(members):
            found = Readings(len(layout.dates), layout.length, run.dataset.frequency)
            for lines in spilled(run, spill.flushes, "lines", number):
                found.add(lines, layout.finer)
            yield own, found

    facts = {"open": stream.open_.tolist(), "flushes": spill.flushes, "extents": [*map(asdict, extents)]}
    files: Files = {INGEST.spilled: facts | {"layout": asdict(layout)}}
    for number, name in enumerate(layout.finer):
        files[INGEST.readings.of(number)] = vars(share_readings(name, readings, layout, series))
    return files | _rosters(stream, layout, members)


def _deal_tables(spill: Spill, stream: Stream, homes: Indices) -> list[Extent]:
    """Send each row of a driver table to every partition that has a series which the row applies to."""
    extents: list[Extent] = []
    reaches: dict[tuple[str, ...], Reach] = {}
    drivers = stream.sources.dataset.drivers.columns
    for number, table in enumerate(stream.tables()):
        extents.append(table.extent)
        if (keys := tuple(table.extent.keys)) not in reaches:
            reaches[keys] = Reach.of(table.groups, homes)
            spill.add(f"groups_{number}", homes, {GROUP: table.groups})
        for rows in table.batches:
            at, reached = reaches[keys].spread(rows[GROUP])
            # All tables get the same columns, so that many small sheets can go into one file.
            lacking = dict.fromkeys(drivers, np.full(len(reached), np.nan, np.float32))
            rows = lacking | {name: column[at] for name, column in rows.items()}
            spill.add("tables", reached, rows | {_TABLE: np.full(len(reached), number, np.int32)})
    return extents


def _rosters(stream: Stream, layout: RunShape, members: Iterable[Indices]) -> Files:
    """The files with each partition's `Roster`, and with each cell's group by level (see `RunShape`)."""
    series = stream.named.series
    cells = group_numbers(series, layout.cell_keys)
    rows, by_cell = roster_rows(stream.named, stream.sources.dataset.keys, cells), series[first_rows(cells)]
    groups = {
        str(n): group_numbers(by_cell, keys) for n, keys in enumerate(layout.levels) if layout.spanning[n]
    }
    rosters: Files = {INGEST.roster.of(n): as_parquet(decoded(rows[own])) for n, own in enumerate(members)}
    return rosters | {INGEST.cells: groups}


@dataclass(frozen=True)
class PartitionedInput:
    """Reads back, for one partition at a time, what `write_partitioned` stored."""

    run: Run
    layout: RunShape
    open_: Flags
    flushes: int
    extents: list[Extent]

    @classmethod
    def load(cls, run: Run) -> Self:
        found = run.read(INGEST.spilled)
        extents = [Extent(**one) for one in found["extents"]]
        return cls(run, RunShape(**found["layout"]), np.array(found["open"]), found["flushes"], extents)

    def cell_groups(self) -> dict[int, Indices]:
        return {int(level): groups for level, groups in self.run.read(INGEST.cells).items()}

    def roster(self, partition: int) -> Roster:
        return Roster(self.run.read(INGEST.roster.of(partition)))

    def sums(self, partition: int, roster: Roster) -> Sums:
        shared = {
            name: SharedReadings(**self.run.read(INGEST.readings.of(number)))
            for number, name in enumerate(self.layout.finer)
        }
        lines, tables = spilled(self.run, self.flushes, "lines", partition), self._tables(partition)
        return sum_rows(self.run.dataset, self.layout, roster, lines, tables, shared)

    def _tables(self, partition: int) -> Iterator[TableRows]:
        """The partition's rows of each driver table, with the groups renumbered within the partition."""
        keys, pieces = (
            [one.keys for one in self.extents],
            spilled(self.run, self.flushes, "tables", partition),
        )
        numbered: dict[int, tuple[Indices, Indices]] = {}
        for number, batches in itertools.groupby(_by_table(pieces), lambda rows: int(rows[_TABLE][0])):
            if (first := keys.index(keys[number])) not in numbered:
                (stored,) = spilled(self.run, self.flushes, f"groups_{first}", partition)
                numbered[first] = np.unique(stored[GROUP], return_inverse=True)
            own, groups = numbered[first]
            yield TableRows(self.extents[number], groups, _renumbered(batches, own))


def _by_table(pieces: Iterable[Rows]) -> Iterator[Rows]:
    for rows in pieces:
        starts = np.flatnonzero(np.diff(rows[_TABLE], prepend=-1, append=-1))
        for start, end in itertools.pairwise(starts):
            yield {name: column[start:end] for name, column in rows.items()}


def _renumbered(batches: Iterable[Rows], own: Indices) -> Iterator[Rows]:
    return (rows | {GROUP: np.searchsorted(own, rows[GROUP])} for rows in batches)
