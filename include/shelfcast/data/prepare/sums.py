"""Sum a partition's lines and table rows into matrices of series x periods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.codes import Rows
from shelfcast.data.prepare.drivers.over_partitions import SharedReadings
from shelfcast.data.prepare.drivers.over_time import Readings
from shelfcast.data.prepare.drivers.overlay import overlay
from shelfcast.data.prepare.drivers.table_rows import TableRows
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.rows import PERIOD
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sales.lines import QUANTITY, REVENUE
from shelfcast.data.prepare.sales.matrices import DistinctMean, Highest, Total
from shelfcast.data.prepare.sales.series import SERIES

_LINES, _DRIVER, _PLAN = "_lines", "driver:", "plan:"


@dataclass(frozen=True)
class Sums:
    quantity: Floats  # net of returns
    revenue: Floats | None
    lines: Floats  # how many the sales have
    drivers: dict[str, Floats]  # history and horizon; NaN where nothing gave a value
    plan: dict[str, Floats]  # the horizon only

    @cached_property
    def present(self) -> Flags:
        return self.lines > 0

    def to_arrays(self) -> Rows:
        arrays: Rows = {QUANTITY: self.quantity, _LINES: self.lines}
        arrays |= {} if self.revenue is None else {REVENUE: self.revenue}
        arrays |= {_DRIVER + name: one for name, one in self.drivers.items()}
        return arrays | {_PLAN + name: one for name, one in self.plan.items()}

    @classmethod
    def from_arrays(cls, arrays: Rows) -> Self:
        drivers, plan = (
            {name.removeprefix(role): one for name, one in arrays.items() if name.startswith(role)}
            for role in (_DRIVER, _PLAN)
        )
        return cls(arrays[QUANTITY], arrays.get(REVENUE), arrays[_LINES], drivers, plan)


def sum_rows(
    dataset: Dataset,
    layout: RunShape,
    roster: Roster,
    lines: Iterable[Rows],
    tables: Iterable[TableRows],
    shared: Mapping[str, SharedReadings] | None = None,
) -> Sums:
    """Sum the sales lines, and lay the driver tables and the plan over them.

    In a partitioned run, `shared` has what all partitions decided about each of the layout's finer drivers.
    """
    sums, roles = _sum_lines(dataset, layout, roster, lines, shared), dataset.drivers

    def unknown(periods: int) -> Floats:
        return np.full((roster.rows.height, periods), np.nan, np.float32)

    sums.drivers.update({one: unknown(len(layout.dates)) for one in roles.columns if one not in sums.drivers})
    sums.plan.update({one: unknown(dataset.horizon) for one in roles.ahead})
    for table in tables:
        drivers, first = (sums.plan, layout.length) if table.extent.is_plan else (sums.drivers, 0)
        overlay(drivers, first, table.extent, table.groups, table.batches, layout.labelled)
    if roles.price:
        price, planned = sums.drivers[roles.price], sums.plan[roles.price]
        price[price <= 0] = planned[planned == 0] = np.nan  # a negative one is a change: see `price_changes`
    return sums


def _sum_lines(
    dataset: Dataset,
    layout: RunShape,
    roster: Roster,
    batches: Iterable[Rows],
    shared: Mapping[str, SharedReadings] | None,
) -> Sums:
    count, length, width = roster.rows.height, layout.length, len(layout.dates)
    amounts = {name: Total((count, length)) for name in [QUANTITY, *[REVENUE] * bool(dataset.sales.revenue)]}
    # Lines that are finer than the matrices, in time or by id, have to be kept until all are read.
    readings, counted = Readings(width, length, dataset.frequency), Total((count, length))
    matrices = {
        column: (Highest if column in layout.labelled else DistinctMean)((count, width))
        for column in layout.in_sales
        if column not in layout.finer
    }
    for lines in batches:
        series, period = lines[SERIES].astype(np.int64), lines[PERIOD]
        past = slice(None) if period.max(initial=0) < length else period < length
        cells = (series * length + period)[past]
        counted.add(cells, np.ones(len(cells), np.float32))
        for name, total in amounts.items():
            total.add(cells, lines[name][past])
        cells = series * width + period if matrices else cells
        for column, matrix in matrices.items():
            matrix.add(cells, lines[column])
        if layout.finer:
            readings.add(lines, layout.finer)

    def result(column: str) -> Floats:
        if column in matrices:
            return matrices.pop(column).result()
        if shared:
            return shared[column].result(column, readings, layout, roster)
        codes = readings.widest_shared(column, map(roster.groups, layout.levels))
        return readings.result(column, column in layout.labelled, codes)

    revenue = amounts[REVENUE].values if REVENUE in amounts else None
    drivers = {column: result(column) for column in layout.in_sales}
    return Sums(amounts[QUANTITY].values, revenue, counted.values, drivers, {})
