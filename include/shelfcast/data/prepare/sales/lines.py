"""Sum the lines of the sales into matrices of bottom series x periods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import groupings
from shelfcast.core.panel import Flags, Floats
from shelfcast.data.prepare.drivers.over_time import Readings
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, only, with_instants, with_periods
from shelfcast.data.prepare.sales.keys import Matcher, is_first
from shelfcast.data.prepare.sales.matrices import DistinctMean, Highest, Total
from shelfcast.data.prepare.sales.repeats import ID, Repeats
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import Sheet


@dataclass(frozen=True)
class Lines:
    quantity: Floats  # net of returns
    revenue: Floats | None
    present: Flags  # the cell has a line
    drivers: dict[str, Floats]  # history and horizon; NaN where no line gave a value


def read_sales(
    sheets: Sequence[Sheet],
    columns: list[str],
    named: Named,
    repeats: Repeats,
    timeline: Timeline,
    values: Values,
) -> Lines:
    """`columns` are the drivers that stand in the sales."""
    dataset, findings = values.dataset, values.findings
    sales, count, length = dataset.sales, named.series.height, timeline.length
    ids, width = named.numbering.drop(SERIES).columns, length + dataset.horizon
    series_of = named.numbering[SERIES].to_numpy().astype(np.int64)
    amounts = {column: Total((count, length)) for column in filter(None, [sales.quantity, sales.revenue])}
    # Lines that are finer than the cells, in time or by id, have to be kept until all are read.
    readings = Readings((count, width), length, dataset.frequency, series_of)
    finer = [
        c for c in columns if (timeline.summed or len(series_of) > count) and c != dataset.drivers.in_stock
    ]
    drivers = {
        column: (Highest if column in values.labels else DistinctMean)((count, width))
        for column in columns
        if column not in finer
    }
    present, filled = np.zeros(count * length, bool), 0
    one_line_each = not timeline.summed and len(series_of) == count and not sales.count_lines
    for number, sheet in enumerate(sheets):
        matcher = Matcher(named.numbering.drop(SERIES))
        for batch in sheet.batches(
            [sheet.date, *ids, *amounts, *columns], [*ids, *(values.labels.keys() & columns)]
        ):
            rows = with_periods(with_instants(sheet, batch, findings), timeline, width)
            positions = matcher.positions(rows)
            if timeline.partial_last:
                findings.add_rows("unfinished", sheet, sheet.date, rows.filter(pl.col(PERIOD) == length))
            values.require_filled(sheet, only(rows, positions < 0).filter(pl.col(PERIOD) < length), ids)
            rows = only(rows.hstack([pl.Series(ID, positions)]), positions >= 0)
            shares = repeats.shares(number, rows)
            findings.add_rows("redelivered", sheet, sheet.date, only(rows, shares < 1))
            rows, shares = only(rows, shares > 0), shares[shares > 0]

            in_history = rows[PERIOD].to_numpy() < length
            history, past = only(rows, in_history), slice(None) if in_history.all() else in_history
            read = {}
            for column in [*amounts, *columns]:
                value = values.read(sheet, rows[column])
                values.check(sheet, history, only(value.to_frame(), in_history).to_series())
                read[column] = value.to_numpy()
            if dataset.rules.returns == "ignore":
                shares = shares * ~(read[sales.quantity] < 0)

            series, period = series_of[rows[ID].to_numpy()], rows[PERIOD].to_numpy()
            cells = (series * length + period)[past]
            seen, before = present[cells], filled
            present[cells] = True
            filled = int(np.count_nonzero(present))
            if filled - before < len(cells) and one_line_each:
                again = (seen | ~is_first(cells)) & (shares[past] == 1)
                findings.add_rows("repeated_lines", sheet, sheet.date, only(history, again))
            for column, total in amounts.items():
                total.add(cells, (read[column] * shares)[past])
            if (price := dataset.drivers.price) in read:  # a gift or a refund is not the day's price
                read[price] = np.where((read[price] > 0) & ~(read[sales.quantity] < 0), read[price], np.nan)
            for column, matrix in drivers.items():
                matrix.add(series * width + period, read[column])
            if finer:
                readings.add(
                    rows[ID].to_numpy(), period, rows[INSTANT].to_numpy(), {c: read[c] for c in finer}
                )
    revenue = amounts[sales.revenue].values if sales.revenue else None
    groups = groupings(named.series, dataset.crossed_levels.values()) if finer else []
    results = {
        c: readings.result(c, c in values.labels, groups) if c in finer else drivers.pop(c).result()
        for c in columns
    }
    return Lines(amounts[sales.quantity].values, revenue, present.reshape(count, length), results)
