"""Read the lines of the sales as numbers: a series, a period, the amounts and the drivers."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Indices
from shelfcast.data.prepare.codes import Rows
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, only, with_instants, with_periods
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sales.keys import Matcher
from shelfcast.data.prepare.sales.numbering import is_first
from shelfcast.data.prepare.sales.repeats import ID, Repeats
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import Sheet

QUANTITY, REVENUE, HOUR = "_quantity", "_revenue", "_hour"


def read_lines(
    sheets: Sequence[Sheet],
    layout: RunShape,
    named: Named,
    repeats: Repeats,
    timeline: Timeline,
    values: Values,
) -> Iterator[Rows]:
    """Batches of SERIES, PERIOD, QUANTITY, REVENUE and the drivers, for the history and the horizon.

    If some drivers are finer than the periods, they also have the ID and the HOUR.
    """
    dataset, findings, columns = values.dataset, values.findings, layout.in_sales
    sales, count, length = dataset.sales, named.series.height, timeline.length
    ids, series_of = named.numbering.drop(SERIES), named.numbering[SERIES].to_numpy().view(np.int32)
    amounts = {QUANTITY: sales.quantity} | ({REVENUE: sales.revenue} if sales.revenue else {})
    measures = [*dict.fromkeys(amounts.values()), *columns]
    one_line_each = not timeline.summed and len(series_of) == count and not sales.count_lines
    matcher, filled = Matcher(ids), _Bits(count * length) if one_line_each else None
    for number, sheet in enumerate(sheets):
        labels = [*ids.columns, *(values.labels.keys() & columns)]
        for batch in sheet.batches([sheet.date, *ids.columns, *measures], labels):
            rows = with_periods(with_instants(sheet, batch, findings), timeline, length + dataset.horizon)
            positions = matcher.positions(rows)
            if timeline.partial_last:
                findings.add_rows("unfinished", sheet, sheet.date, rows.filter(pl.col(PERIOD) == length))
            values.require_filled(
                sheet, only(rows, positions < 0).filter(pl.col(PERIOD) < length), ids.columns
            )
            rows = only(rows.hstack([pl.Series(ID, positions)]), positions >= 0)
            shares = repeats.shares(number, rows)
            findings.add_rows("redelivered", sheet, sheet.date, only(rows, shares < 1))
            rows, shares = only(rows, shares > 0), shares[shares > 0]

            series, period = series_of.take(rows[ID].to_numpy()), rows[PERIOD].to_numpy()
            in_history = period < length
            history, past = only(rows, in_history), slice(None) if in_history.all() else in_history
            read = {}
            for column in measures:
                value = values.read(sheet, rows[column])
                values.check(sheet, history, only(value.to_frame(), in_history).to_series())
                read[column] = value.to_numpy()
            if dataset.rules.returns == "ignore":
                shares = shares * ~(read[sales.quantity] < 0)
            if filled and (again := filled.set_again((period * count + series)[past])).any():
                findings.add_rows(
                    "repeated_lines", sheet, sheet.date, only(history, again & (shares[past] == 1))
                )

            lines = {name: (read[column] * shares).astype(np.float32) for name, column in amounts.items()}
            if (price := dataset.drivers.price) in read:  # a gift or a refund is not the day's price
                read[price] = np.where((read[price] > 0) & ~(read[sales.quantity] < 0), read[price], np.nan)
            lines |= {column: read[column].astype(np.float32) for column in columns}
            if layout.finer:
                hours = rows[INSTANT].to_numpy().astype("datetime64[h]").astype(np.int32)
                lines |= {ID: rows[ID].to_numpy(), HOUR: hours}
            yield lines | {SERIES: series, PERIOD: period.astype(np.int32)}


class _Bits:
    """A bit for each series and period. It finds a repeated line while the line can still be quoted."""

    def __init__(self, size: int) -> None:
        self._words = np.zeros(size // 64 + 1, np.uint64)

    def set_again(self, positions: Indices) -> Flags:
        """Sets the bits. Returns which of them were set before, by an earlier call or an earlier position."""
        at, bits = positions >> 6, np.uint64(1) << (positions & 63).view(np.uint64)
        touched = self._words[at.min(initial=len(self._words)) : at.max(initial=0) + 1]
        before, count = self._words.take(at), np.bitwise_count(touched).sum()
        np.bitwise_or.at(self._words, at, bits)
        if np.bitwise_count(touched).sum() - count == len(positions):
            return np.zeros(len(positions), bool)
        return ((before & bits) > 0) | ~is_first(positions)
