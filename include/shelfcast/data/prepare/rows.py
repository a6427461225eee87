"""What every pass over a sheet does with a batch: date its rows, match their keys, read their values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import blank, by_distinct, text

INSTANT, PERIOD = "_instant", "_period"
Labels = dict[str, list[str]]  # the values of each driver that holds labels, not numbers


def with_instants(sheet: Sheet, rows: pl.DataFrame, findings: Findings | None = None) -> pl.DataFrame:
    """The rows whose date can be read, with their INSTANT. The others go to `findings`."""
    rows = rows.hstack([sheet.instants(rows[sheet.date]).alias(INSTANT)])
    if not rows[INSTANT].has_nulls():
        return rows
    if findings:
        undated = rows.filter(pl.col(INSTANT).is_null())
        empty = blank(undated[sheet.date])
        findings.add_rows("blank", sheet, sheet.date, undated.filter(empty))
        findings.add_rows("unreadable_date", sheet, sheet.date, undated.filter(~empty))
    return rows.drop_nulls(INSTANT)


def with_periods(rows: pl.DataFrame, timeline: Timeline, end: int) -> pl.DataFrame:
    """The rows of the periods before `end`, with their PERIOD."""
    runs = rows[INSTANT].rle().struct  # exports are mostly in date order
    periods = np.repeat(timeline.periods(runs["value"].to_numpy()), runs["len"].to_numpy())
    return only(rows.hstack([pl.Series(PERIOD, periods)]), (periods >= 0) & (periods < end))


def only(rows: pl.DataFrame, kept: Flags) -> pl.DataFrame:
    return rows if kept.all() else rows.filter(pl.Series(kept)) if kept.any() else rows.clear()


@dataclass(frozen=True)
class Values:
    """Reads and checks the columns that hold amounts and drivers."""

    dataset: Dataset
    labels: Labels
    findings: Findings

    def read(self, sheet: Sheet, column: pl.Series) -> pl.Series:
        dataset = self.dataset
        if column.name in self.labels:
            codes = {label: float(code) for code, label in enumerate(self.labels[column.name], 1)}
            return by_distinct(
                column,
                lambda names: pl.Series([codes.get(name, 0.0) for name in text(names)], dtype=pl.Float64),
            )
        amounts = dataset.sales.quantity, dataset.sales.revenue, dataset.drivers.price
        return sheet.numbers(column, flags=column.name not in amounts)

    def require_filled(self, sheet: Sheet, rows: pl.DataFrame, keys: Sequence[str]) -> None:
        for key in keys if rows.height else ():
            self.findings.add_rows("blank", sheet, key, rows.filter(blank(rows[key])))

    def check(self, sheet: Sheet, rows: pl.DataFrame, value: pl.Series) -> None:
        """Report unreadable or implausible values. `value` is a column of `rows`, as `read` gave it."""
        dataset, column = self.dataset, value.name

        def report(check: str, found: pl.Series, among: pl.DataFrame = rows) -> None:
            if found.any():
                self.findings.add_rows(check, sheet, column, among.filter(found))

        if value.has_nulls():
            missing = rows.filter(value.is_null())
            empty = blank(missing[column], markers=True)
            report("unreadable_number", ~empty, missing)
            if column == dataset.sales.quantity:
                report("blank", empty, missing)
        if column == dataset.sales.quantity:
            report("returns", value < 0)
        elif column == dataset.drivers.price:
            report("negative_price", value < 0)
        elif column == dataset.drivers.in_stock:
            report("not_a_flag", (value != 0) & (value != 1))


def find_labels(dataset: Dataset, sheets: Sequence[Sheet], timeline: Timeline) -> Labels:
    """Which drivers hold labels, and which labels had occurred by the cutoff."""
    labels, drivers, forced = {}, dataset.drivers, dataset.drivers.labels
    for driver in [*drivers.known, *drivers.past]:
        holders = [sheet for sheet in sheets if driver in sheet.schema]
        if driver not in forced and all(sheet.schema[driver] != pl.String for sheet in holders):
            continue
        found = [pl.DataFrame(schema={"label": pl.String, "number": pl.Boolean})]
        for sheet in holders:
            values = pl.Series(driver, dtype=sheet.schema[driver])
            for batch in sheet.batches([sheet.date, driver], [driver]):
                rows = with_instants(sheet, batch.drop_nulls())
                rows = only(rows, timeline.containing(rows[INSTANT].to_numpy()) < timeline.length)
                values = pl.concat([values, rows[driver].unique().cast(values.dtype)]).unique()
            values = values.filter(~blank(values, markers=True))
            found.append(
                pl.DataFrame({"label": text(values), "number": sheet.numbers(values, True).is_not_null()})
            )
        distinct = pl.concat(found).unique("label").sort("label")
        # If most are numbers or flags, the rest are typing errors, and are reported as such.
        if driver in forced or distinct["number"].sum() < distinct.height / 2:
            labels[driver] = distinct["label"].to_list()
    return labels
