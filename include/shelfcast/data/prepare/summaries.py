"""Small tables about the sales, for validation: the sales themselves may not fit in memory."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.catalog import WHERE
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, with_instants, with_periods
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import numbers_or_text
from shelfcast.data.read.values.text import fold, text

# These expectations check only column names, so the columns' values need not be stored.
_OF_NAMES = (
    "expect_column_to_exist",
    "expect_table_columns_to_match_set",
    "expect_table_columns_to_match_ordered_list",
)


def period_places(layout: RunShape, days: pl.DataFrame) -> pl.DataFrame:
    """A row per period of the history and the horizon: its date, and the place of its first line."""
    places = days.unique(PERIOD, keep="first").select(PERIOD, place=WHERE)
    periods = pl.DataFrame({PERIOD: np.arange(len(layout.dates)), "date": layout.instants})
    return periods.join(places, on=PERIOD, how="left", maintain_order="left").drop(PERIOD)[layout.first :]


def period_sums(sales: Floats, present: Flags, first: int) -> pl.DataFrame:
    """For each period from `first`: how many of a partition's series have a line, and their units."""
    return pl.DataFrame({"series": present.sum(0), "units": sales.sum(0, np.float64)})[first:]


def period_summary(places: pl.DataFrame, sums: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The `period_places`, with the series that have a line and the units of all partitions."""
    total = sum(sums[1:], sums[0])
    total = pl.concat([total, total.clear(places.height - total.height)], rechunk=True)
    return places.select("date", *total, "place")


def _columns_named(expectation: Mapping[str, Any]) -> list[str]:
    settings = [value for key, value in expectation.items() if "column" in key and key != "column_index"]
    return [str(name) for value in settings for name in (value if isinstance(value, list) else [value])]


def expected_rows(sheets: Sequence[Sheet], timeline: Timeline, reader: Values) -> pl.DataFrame:
    """The columns that the user's own expectations name, up to the cutoff, with each row's place."""
    dataset, parts = reader.dataset, []
    expectations = dataset.validation.expectations
    named = {name for one in expectations for name in _columns_named(one)}
    valued = {name for one in expectations if one["type"] not in _OF_NAMES for name in _columns_named(one)}
    conditions = " ".join(str(one.get("row_condition", "")) for one in expectations)
    measures = {
        dataset.sales.quantity,
        dataset.sales.revenue,
        *dataset.drivers.columns,
    } - reader.labels.keys()
    for sheet in sheets:
        by_folded = {fold(column): column for column in sheet.schema}
        columns = {name: by_folded.get(fold(name), name) for name in sorted(named)}
        tested = [c for c in sheet.schema if re.search(rf"(?<!\w){re.escape(c)}(?!\w)", conditions)]
        columns |= {column: column for column in tested}
        sheet.require(columns.values())
        for batch in sheet.batches([sheet.date, *columns.values()]):
            rows = with_periods(with_instants(sheet, batch), timeline, timeline.length)
            read = {
                name: rows[INSTANT]
                if column == sheet.date
                else reader.read(sheet, rows[column])
                if column in measures
                else text(rows[column])
                if column in dataset.keys
                else numbers_or_text(rows[column])
                for name, column in columns.items()
            }
            read |= {name: read[name].clear(rows.height) for name in named - valued - set(tested)}
            place = {"_file": pl.lit(sheet.name), "_unit": pl.lit(sheet.unit)}
            parts.append(rows.select(LINE).with_columns(**read, **place))
    return pl.concat(parts, how="vertical_relaxed")
