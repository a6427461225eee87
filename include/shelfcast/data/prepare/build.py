"""The steps of ingestion, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.roles import only_products
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Feature, Flags, Floats, Panel
from shelfcast.core.periods import Instants
from shelfcast.data.prepare import summaries
from shelfcast.data.prepare.drivers.fill import complete_drivers
from shelfcast.data.prepare.drivers.overlay import overlay
from shelfcast.data.prepare.drivers.what_if_plan import describe_reading
from shelfcast.data.prepare.fiscal_timeline import notice_assumed_year_end
from shelfcast.data.prepare.limits import refuse_oversize, refuse_stray_dates, refuse_stray_weekdays
from shelfcast.data.prepare.planner.decision_inputs import decision_tables, without_dates
from shelfcast.data.prepare.planner.reader import PlannerTables
from shelfcast.data.prepare.rows import Values, find_labels
from shelfcast.data.prepare.sales.forgotten_keys import notice_forgotten_keys
from shelfcast.data.prepare.sales.lines import Lines, read_sales
from shelfcast.data.prepare.sales.repeats import find_repeats
from shelfcast.data.prepare.sales.series import Named, name_series, plan_joins
from shelfcast.data.prepare.sales.series_ids import survey
from shelfcast.data.prepare.timeline import Timeline, lay_out
from shelfcast.data.read.dataset_sheets import Fetch, Tables, open_tables
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.numbers import numbers_or_text
from shelfcast.data.read.values.text import blank


@dataclass(frozen=True)
class Ingested:
    cutoff: str
    periods: int
    behind: int  # periods that had ended by `as_of` but are not in the data
    files: dict[str, Any]  # series, and what validation and the decisions need
    bottom: Panel
    open_: Flags


def build_panel(
    dataset: Dataset, fetch: Fetch, cutoff: datetime | None = None, as_of: datetime | None = None
) -> Ingested:
    findings, names = Findings(), dataset.sales
    tables = open_tables(dataset, fetch, findings)
    sales, instants = tables.sales, _instants(tables.sales)
    ids, lookups = plan_joins(dataset, sales[0], tables.attributes)
    elsewhere = {column for table in tables.drivers for column in table.sheet.schema}
    in_sales = [column for column in dataset.drivers.columns if column not in elsewhere]
    for sheet in sales:
        sheet.require([names.quantity, *filter(None, [names.revenue]), *ids, *in_sales])

    refuse_stray_dates(dataset, sales, instants, cutoff)
    timeline = lay_out(instants, dataset, cutoff, as_of)
    refuse_stray_weekdays(dataset, sales, instants, timeline)
    found = survey(sales, ids, names.quantity, timeline)
    if found.ids.is_empty():
        empty = [column for column, values in sales[0].distinct(ids).items() if blank(values).all()] or ids
        raise UserError(
            f"{names.label}: no row up to the cutoff has {' and '.join(map(repr, empty))} filled in."
        )
    named = name_series(dataset, found.ids, ids, lookups, findings)
    refuse_oversize(dataset, named.series, timeline.length)
    _notice_unclear_stores(dataset, findings)
    notice_forgotten_keys(dataset, sales, timeline, findings)
    notice_assumed_year_end(
        dataset, timeline.calendar.labels([0, timeline.length + dataset.horizon - 1]), findings
    )

    reader = Values(
        dataset, find_labels(dataset, [*sales, *(t.sheet for t in tables.drivers)], timeline), findings
    )
    lines = read_sales(
        sales, in_sales, named, find_repeats(dataset, sales, ids, found, findings), timeline, reader
    )
    planned: list[pl.DataFrame] = []
    launches = planned if dataset.keys and dataset.rules.new_in_plan == "forecast" else None
    plan = _read_driver_tables(tables, lines.drivers, named, timeline, reader, launches)
    open_ = lines.present.max(0) | (dataset.rules.gaps == "zero")
    open_[0] &= not timeline.partial_first
    decisions = decision_tables(
        PlannerTables(dataset, without_dates(named.series, dataset), timeline, fetch, findings),
        planned,
        lookups,
    )
    bottom, of_drivers = _bottom_panel(lines, plan, in_sales, open_, named, timeline, reader)
    periods, stores = (
        summaries.period_summary(bottom, lines.present, found),
        summaries.store_summary(dataset, bottom, named),
    )
    if dataset.history and (first := timeline.length - dataset.history) > 0:
        bottom, open_, periods = bottom.since(first), open_[first:], periods[first:]

    result: dict[str, Any] = {
        "series": named.series,
        "periods": periods,
        "stores": stores,
        "findings": findings.to_frame(),
        **of_drivers,
        **decisions,
    }
    if dataset.drivers.ahead:
        result |= {"reading": describe_reading(timeline, reader.labels), "numbering": named.numbering}
    if dataset.validation.expectations:
        result["rows"] = summaries.expected_rows(sales, timeline, reader)
    return Ingested(
        timeline.calendar.text(timeline.length - 1), bottom.length, timeline.behind, result, bottom, open_
    )


def _notice_unclear_stores(dataset: Dataset, findings: Findings) -> None:
    if not dataset.store_keys and not only_products(dataset.hierarchy):
        examples = [f"{name}: {', '.join(keys)}" for name, keys in dataset.hierarchy.items()]
        findings.add("unclear_stores", "hierarchy", None, len(examples), examples)


def _instants(sheets: Sequence[Sheet]) -> Instants:
    instants = pl.concat(
        sheet.instants(sheet.distinct([sheet.date])[sheet.date]).alias("") for sheet in sheets
    )
    if instants.count():
        return np.unique(instants.drop_nulls().to_numpy())
    for sheet in sheets:
        if (rows := sheet.collect([sheet.date])).height:
            raise UserError(
                f"{sheet.name}, column {sheet.date!r}: none of the {rows.height:,} values is a date "
                f"({'; '.join(sheet.examples(rows, sheet.date))}). Name another column with `date`, or give "
                'the pattern, such as `date_format: "%d%b%Y"`.'
            )
    raise UserError(f"{sheets[0].name} has a header but no rows. Export it again.")


def _read_driver_tables(
    tables: Tables,
    drivers: dict[str, Floats],
    named: Named,
    timeline: Timeline,
    reader: Values,
    launches: list[pl.DataFrame] | None,
) -> dict[str, Floats]:
    """Add the tables' drivers to those of the sales. Returns the plan."""
    roles, horizon = reader.dataset.drivers, reader.dataset.horizon

    def unknown(periods: int) -> Floats:
        return np.full((named.series.height, periods), np.nan, np.float32)

    drivers |= {
        column: unknown(timeline.length + horizon) for column in roles.columns if column not in drivers
    }
    for table in tables.drivers:
        overlay(table, drivers, 0, named, timeline, reader)
    plan = {column: unknown(horizon) for column in roles.ahead}
    for table in tables.plan:
        overlay(table, plan, timeline.length, named, timeline, reader, launches)
    return plan


def _bottom_panel(
    lines: Lines,
    plan: dict[str, Floats],
    in_sales: list[str],
    open_: Flags,
    named: Named,
    timeline: Timeline,
    reader: Values,
) -> tuple[Panel, dict[str, Any]]:
    dataset, length = reader.dataset, timeline.length
    roles, rules = dataset.drivers, dataset.rules
    sales, start = np.maximum(lines.quantity, 0, out=lines.quantity), lines.present.argmax(1)
    if rules.starts_at == "first_sale":
        start = np.maximum(start, (sales > 0).argmax(1))
    demand = np.where((np.arange(length) >= start[:, None]) & open_, sales, np.float32("nan"))
    if roles.in_stock:
        out_of_stock = lines.drivers.pop(roles.in_stock)[:, :length] < 1
        demand[out_of_stock & (rules.out_of_stock == "mask")] = np.nan
    drivers, files = complete_drivers(lines.drivers, plan, in_sales, lines.present, open_, named, reader)
    bottom = Panel(
        frequency=dataset.frequency,
        dates=timeline.calendar.labels(np.arange(length + dataset.horizon)),
        start=start,
        sales=sales,
        demand=demand,
        revenue=lines.revenue,
        known={column: drivers[column] for column in roles.ahead},
        past={column: drivers[column] for column in roles.past},
        static={column.name: _static(column, column.name in dataset.keys) for column in named.series},
        fiscal=dataset.fiscal_periods,
    )
    return bottom, files


def _static(column: pl.Series, is_key: bool) -> Feature:
    if not is_key and (values := numbers_or_text(column)).dtype.is_numeric():
        return Feature(values.to_numpy().astype(np.float32))
    return Feature(column.rank("dense").fill_null(0).to_numpy().astype(np.float32), categorical=True)
