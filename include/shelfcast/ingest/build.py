"""The steps of ingestion, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.config import Dataset
from shelfcast.errors import UserError
from shelfcast.hierarchy import Hierarchy, group_codes
from shelfcast.ingest import parse
from shelfcast.ingest.aggregate import static_feature, with_aggregates
from shelfcast.ingest.drivers import fill_driver, persists
from shelfcast.ingest.findings import Findings
from shelfcast.ingest.lines import Labels, Lines, read_plan, read_sales, survey
from shelfcast.ingest.read import LINE, Sheet
from shelfcast.ingest.series import name_series, plan_joins
from shelfcast.ingest.timeline import lay_out
from shelfcast.panel import Feature, Flags, Floats, Panel, ratio, trailing_mean
from shelfcast.periods import SPANS, Instants


@dataclass(frozen=True)
class Ingested:
    cutoff: str
    series: pl.DataFrame  # the bottom series' keys and attributes
    panel: Panel  # every node
    periods: pl.DataFrame  # date, and up to the cutoff: series with a row, units
    findings: pl.DataFrame


def build_panel(
    dataset: Dataset,
    sales: Sequence[Sheet],
    attributes: Sequence[Sheet] = (),
    plan: Sequence[Sheet] = (),
    cutoff: datetime | None = None,
    as_of: datetime | None = None,
) -> Ingested:
    findings, names = Findings(), dataset.sales
    ids, lookups = plan_joins(dataset, sales[0], attributes)
    for sheet in sales:
        sheet.require([names.date, names.quantity, *filter(None, [names.revenue]), *ids])
        sheet.require(dataset.drivers.columns)
    timeline = lay_out(_instants(sales, names.date), dataset, cutoff, as_of)
    if timeline.partial_last:
        findings.add("unfinished", names.path, names.date, 1, [timeline.calendar.text(timeline.length)])

    found, labels = survey(dataset, sales, ids, timeline)
    if found.is_empty():
        raise UserError(f"{names.path}: no row up to the cutoff has all of {', '.join(ids)} filled in.")
    series, numbering = name_series(found, lookups, dataset.keys, findings)
    lines = read_sales(dataset, sales, numbering, labels, timeline, findings)
    for column, planned in read_plan(dataset, plan, series, labels, timeline, findings).items():
        np.copyto(lines.drivers[column][:, timeline.length :], planned, where=np.isfinite(planned))

    dates = timeline.calendar.labels(np.arange(timeline.length + dataset.horizon))
    open_ = lines.present.max(0)
    open_[0] &= not timeline.partial_first
    bottom = _bottom_panel(dataset, series, lines, labels, dates, open_, findings)
    unseen = [None] * dataset.horizon
    periods = pl.DataFrame(
        {
            "date": dates.astype("datetime64[ms]"),
            "series": [*lines.present.sum(0).tolist(), *unseen],
            "units": [*bottom.sales.sum(0, np.float64).tolist(), *unseen],
        }
    )
    panel = with_aggregates(bottom, Hierarchy.build(series, dataset.chosen_levels), open_)
    return Ingested(timeline.calendar.text(timeline.length - 1), series, panel, periods, findings.to_frame())


def _instants(sheets: Sequence[Sheet], date: str) -> Instants:
    found = [
        sheet.rows.select(pl.col(date).unique()).select(parse.instant(date, sheet.schema[date])).collect()
        for sheet in sheets
    ]
    instants = pl.concat(found).to_series().drop_nulls()
    if instants.is_empty():
        for sheet in sheets:
            for line, value in sheet.rows.select(LINE, date).head(1).collect().rows():
                raise UserError(
                    f"{sheet.name}, column {date!r}: no value can be read as a date ({sheet.unit} {line}: "
                    f"{value!r}). Write dates as 2024-03-25 or 2024-03-25 14:30."
                )
        raise UserError(f"{sheets[0].name} has a header but no rows. Export it again.")
    return np.unique(instants.to_numpy())


def _bottom_panel(
    dataset: Dataset,
    series: pl.DataFrame,
    lines: Lines,
    labels: Labels,
    dates: Instants,
    open_: Flags,
    findings: Findings,
) -> Panel:
    roles, length = dataset.drivers, len(open_)
    sales = np.maximum(lines.quantity, 0, out=lines.quantity)
    start = lines.present.argmax(1)
    demand = np.where((np.arange(length) >= start[:, None]) & open_, sales, np.float32("nan"))
    if roles.in_stock:
        demand[lines.drivers.pop(roles.in_stock)[:, :length] < 1] = np.nan

    levels = dataset.crossed_levels.values() if lines.drivers else []
    groupings = sorted((group_codes(series, keys) for keys in levels), key=np.max)
    drivers = {}
    for column, values in lines.drivers.items():
        if column == roles.price:
            values[values <= 0] = np.nan
        carry = column == roles.price or (column not in labels and persists(values[:, :length]))
        if column in roles.past:
            values = values[:, :length]
        filled = fill_driver(values, lines.present, open_, groupings, carry)
        withheld = series.filter(pl.Series(filled.withheld)).select(dataset.keys)
        examples = [", ".join(map(repr, keys)) for keys in withheld.head(3).rows()]
        findings.add("sparse_driver", dataset.sales.path, column, withheld.height, examples)
        findings.add("unplanned", (dataset.plan or dataset.sales).path, column, filled.unplanned)
        values = _relative_price(filled.values, dataset) if column == roles.price else filled.values
        drivers[column] = Feature(values, column in labels)

    return Panel(
        frequency=dataset.frequency,
        dates=dates,
        start=start,
        sales=sales,
        demand=demand,
        revenue=lines.revenue,
        known={column: drivers[column] for column in roles.ahead},
        past={column: drivers[column] for column in roles.past},
        static={column.name: static_feature(column, column.name in dataset.keys) for column in series},
    )


def _relative_price(price: Floats, dataset: Dataset) -> Floats:
    """Against the series' own mean over the last half year, so that prices compare and add up."""
    return ratio(price, trailing_mean(price, max(SPANS[dataset.frequency].year // 2, 4))).astype(np.float32)
