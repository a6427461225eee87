"""Read the lines of the sales and the plan into matrices of bottom series x periods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config import Dataset
from shelfcast.errors import UserError
from shelfcast.ingest import parse
from shelfcast.ingest.cells import Highest, Mean, Total
from shelfcast.ingest.findings import Findings
from shelfcast.ingest.read import Sheet
from shelfcast.ingest.series import SERIES
from shelfcast.ingest.timeline import Timeline
from shelfcast.panel import Flags, Floats, Indices

PERIOD = "_period"
Labels = dict[str, list[str]]  # the values of each driver that holds labels, not numbers


@dataclass(frozen=True)
class Lines:
    quantity: Floats  # net of returns
    revenue: Floats | None
    present: Flags  # the cell has a line
    drivers: dict[str, Floats]  # history and horizon; NaN where no line gave a value


def with_periods(rows: pl.DataFrame, date: str, timeline: Timeline) -> pl.DataFrame:
    """The rows whose date can be read, with their PERIOD."""
    instants = rows.select(parse.instant(date, rows.schema[date])).to_series()
    periods = timeline.periods(instants.drop_nulls().to_numpy())
    return rows.filter(instants.is_not_null()).with_columns(pl.Series(PERIOD, periods))


def as_text(columns: Sequence[str], rows: pl.DataFrame) -> list[pl.Expr]:
    return [parse.text(column, rows.schema[column]) for column in columns]


def survey(
    dataset: Dataset, sheets: Sequence[Sheet], ids: list[str], timeline: Timeline
) -> tuple[pl.DataFrame, Labels]:
    """The distinct ids and driver labels, up to the cutoff."""
    drivers = [*dataset.drivers.known, *dataset.drivers.past]
    textual = [d for d in drivers if any(s.schema[d] in (pl.String, pl.Categorical, pl.Enum) for s in sheets)]
    found: list[pl.DataFrame] = []
    values: dict[str, list[pl.DataFrame]] = {driver: [] for driver in textual}
    for sheet in sheets:
        for batch in sheet.batches([dataset.sales.date, *ids, *textual]):
            rows = with_periods(batch, dataset.sales.date, timeline)
            rows = rows.filter(pl.col(PERIOD).is_between(0, timeline.length - 1))
            found.append(rows.select(ids).unique().select(as_text(ids, rows)).drop_nulls())
            for driver in textual:
                values[driver].append(rows.select(driver).unique().select(as_text([driver], rows)))
    labels = {}
    for driver, parts in values.items():
        distinct = pl.concat(parts).drop_nulls().unique().sort(driver)
        numbers = distinct.select(parse.number_or_flag(driver, pl.String())).to_series().count()
        # Mostly numbers: the rest are typing errors, and are reported as such.
        if numbers <= distinct.height / 2:
            labels[driver] = distinct[driver].to_list()
    return pl.concat(found).unique(), labels


def read_sales(
    dataset: Dataset,
    sheets: Sequence[Sheet],
    numbering: pl.DataFrame,
    labels: Labels,
    timeline: Timeline,
    findings: Findings,
) -> Lines:
    sales, length, width = dataset.sales, timeline.length, timeline.length + dataset.horizon
    ids, count = numbering.drop(SERIES).columns, numbering[SERIES].n_unique()
    amounts = {column: Total((count, length)) for column in filter(None, [sales.quantity, sales.revenue])}
    drivers = {column: _cells(column, labels, (count, width)) for column in dataset.drivers.columns}
    present = np.zeros((count, length), bool)
    for sheet in sheets:
        for batch in sheet.batches([sales.date, *ids, *amounts, *drivers]):
            _check_dates(sheet, batch, sales.date, findings)
            rows = with_periods(batch, sales.date, timeline).filter(pl.col(PERIOD).is_between(0, width - 1))
            history = rows.filter(pl.col(PERIOD) < length)
            _check_filled(sheet, history, [*ids, sales.quantity], findings)
            _check_values(dataset, sheet, history, [*amounts, *drivers], labels, findings)

            rows = rows.with_columns(as_text(ids, rows)).join(numbering, on=ids, maintain_order="left")
            series, period = rows[SERIES].to_numpy().astype(np.int64), rows[PERIOD].to_numpy()
            past = period < length
            present[series[past], period[past]] = True
            for column, total in amounts.items():
                total.add((series * length + period)[past], _values(dataset, rows, column, labels)[past])
            # A price paid counts by its units, but units after the cutoff must stay unseen.
            units = np.where(past, np.fmax(_values(dataset, rows, sales.quantity, labels), 1e-3), 1)
            for column, cells in drivers.items():
                weights = units if column == dataset.drivers.price else 1.0
                cells.add(series * width + period, _values(dataset, rows, column, labels), weights)
    revenue = amounts[sales.revenue].values if sales.revenue else None
    results = {column: cells.result() for column, cells in drivers.items()}
    return Lines(amounts[sales.quantity].values, revenue, present, results)


def read_plan(
    dataset: Dataset,
    sheets: Sequence[Sheet],
    series: pl.DataFrame,
    labels: Labels,
    timeline: Timeline,
    findings: Findings,
) -> dict[str, Floats]:
    """Planned values, as series x horizon. A plan without some key holds for all of that key's values."""
    date, horizon = dataset.sales.date, dataset.horizon
    plan = {column: _cells(column, labels, (series.height, horizon)) for column in dataset.drivers.ahead}
    for sheet in sheets:
        sheet.require([date])
        keys = [key for key in dataset.keys if key in sheet.schema]
        columns = [column for column in plan if column in sheet.schema]
        if not columns:
            raise UserError(f"{sheet.name} has none of the known drivers. Add {' or '.join(plan)}.")
        numbered = series.select(keys).with_row_index(SERIES) if keys else series.with_row_index(SERIES)
        for batch in sheet.batches([date, *keys, *columns]):
            _check_dates(sheet, batch, date, findings)
            rows = with_periods(batch, date, timeline)
            instants = rows.select(parse.instant(date, rows.schema[date])).to_series().to_numpy()
            ahead = _within(timeline.calendar.index(instants) - timeline.length, horizon)
            findings.add_rows("off_calendar", sheet, date, rows.filter(ahead).filter(pl.col(PERIOD) < 0))
            rows = rows.filter(ahead).filter(pl.col(PERIOD) >= 0)
            _check_filled(sheet, rows, keys, findings)
            _check_values(dataset, sheet, rows, columns, labels, findings)
            if keys:
                rows = rows.with_columns(as_text(keys, rows))
                findings.add_rows("unknown_series", sheet, keys[-1], rows.join(numbered, on=keys, how="anti"))
                rows = rows.join(numbered, on=keys, maintain_order="left")
            else:
                rows = rows.join(numbered.select(SERIES), how="cross")
            cells = rows[SERIES].to_numpy().astype(np.int64) * horizon + rows[PERIOD].to_numpy()
            for column in columns:
                plan[column].add(cells - timeline.length, _values(dataset, rows, column, labels))
    return {column: cells.result() for column, cells in plan.items()}


def _within(steps: Indices, horizon: int) -> pl.Series:
    return pl.Series((steps >= 0) & (steps < horizon))


def _cells(column: str, labels: Labels, shape: tuple[int, int]) -> Mean | Highest:
    return Highest(shape) if column in labels else Mean(shape)


def _value(dataset: Dataset, column: str, dtype: pl.DataType, labels: Labels) -> pl.Expr:
    if column in labels:
        codes = {label: float(code) for code, label in enumerate(labels[column], 1)}
        return parse.text(column, dtype).replace_strict(codes, default=0.0, return_dtype=pl.Float64)
    if column in (dataset.sales.quantity, dataset.sales.revenue, dataset.drivers.price):
        return parse.number(column, dtype)
    return parse.number_or_flag(column, dtype)


def _values(dataset: Dataset, rows: pl.DataFrame, column: str, labels: Labels) -> Floats:
    return rows.select(_value(dataset, column, rows.schema[column], labels)).to_series().to_numpy()


def _check_dates(sheet: Sheet, rows: pl.DataFrame, date: str, findings: Findings) -> None:
    _check_filled(sheet, rows, [date], findings)
    unreadable = parse.instant(date, rows.schema[date]).is_null() & ~parse.blank(date, rows.schema[date])
    findings.add_rows("unreadable_date", sheet, date, rows.filter(unreadable))


def _check_filled(sheet: Sheet, rows: pl.DataFrame, columns: Sequence[str], findings: Findings) -> None:
    for column in columns:
        findings.add_rows("blank", sheet, column, rows.filter(parse.blank(column, rows.schema[column])))


def _check_values(
    dataset: Dataset,
    sheet: Sheet,
    rows: pl.DataFrame,
    columns: Sequence[str],
    labels: Labels,
    findings: Findings,
) -> None:
    for column in columns:
        value = _value(dataset, column, rows.schema[column], labels)
        unreadable = value.is_null() & ~parse.blank(column, rows.schema[column])
        findings.add_rows("unreadable_number", sheet, column, rows.filter(unreadable))
        if column == dataset.sales.quantity:
            findings.add_rows("returns", sheet, column, rows.filter(value < 0))
        elif column == dataset.drivers.price:
            findings.add_rows("negative_price", sheet, column, rows.filter(value < 0))
        elif column == dataset.drivers.in_stock:
            findings.add_rows("not_a_flag", sheet, column, rows.filter((value != 0) & (value != 1)))
