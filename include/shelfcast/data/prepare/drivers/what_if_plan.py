"""Read another plan for a finished run, without reading its sales again."""

from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset, DriverTable
from shelfcast.core.periods import Calendar
from shelfcast.data.prepare.codes import coded
from shelfcast.data.prepare.drivers.overlay import overlay
from shelfcast.data.prepare.drivers.table_rows import TableReader
from shelfcast.data.prepare.rows import Labels, Values
from shelfcast.data.prepare.sales.series import Named
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import Fetch, Opener
from shelfcast.data.read.findings import Findings


def describe_reading(timeline: Timeline, labels: Labels, in_sales: list[str]) -> dict[str, Any]:
    """What `read_plan` needs to know of the run, as JSON."""
    calendar = asdict(timeline.calendar) | {"first": str(timeline.calendar.first)}
    del calendar["fiscal"]  # which the run's settings hold
    return {"timeline": asdict(timeline) | {"calendar": calendar}, "labels": labels, "in_sales": in_sales}


def read_plan(
    dataset: Dataset,
    source: DriverTable,
    fetch: Fetch,
    reading: dict[str, Any],
    series: pl.DataFrame,
    numbering: pl.DataFrame,
    findings: Findings,
) -> dict[str, Floats]:
    """The plan's values by driver, as series x horizon. They are NaN where the plan says nothing."""
    calendar = reading["timeline"]["calendar"]
    calendar = Calendar(
        **calendar | {"first": np.datetime64(calendar["first"])}, fiscal=dataset.fiscal_periods
    )
    timeline, dataset = (
        Timeline(**reading["timeline"] | {"calendar": calendar}),
        dataset.model_copy(update={"plan": source}),
    )
    named = Named(_coded(series), pl.Series(), _coded(numbering))
    reader = TableReader(named, timeline, Values(dataset, reading["labels"], findings), reading["in_sales"])
    plan = {
        name: np.full((series.height, dataset.horizon), np.nan, np.float32) for name in dataset.drivers.ahead
    }
    for table in Opener(dataset, fetch, findings).drivers(source):
        rows = reader.read(table, is_plan=True)
        overlay(plan, timeline.length, rows.extent, rows.groups, rows.batches, reading["labels"])
    return plan


def _coded(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(coded(one) for one in rows if one.dtype == pl.String) if rows.width else rows
