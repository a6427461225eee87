"""Lay a planner's `start` and `end` on the horizon, to the day."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.fiscal_dates import FiscalFormat
from shelfcast.data.read.formats import with_date_formats
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import blank, text

PARTS = "_before_start", "_after_end"  # the shares of the first and last period that the dates leave out
_WEEK_NUMBER = (
    r"(?i)^\d{6}$|\b[kc]?w(ee)?k?\W*\d\d?\W+\d{4}$|\d{4}\W*[kc]?w(ee)?k?\W*\d\d?$"  # names all its days
)
# When a row's first day begins and its last day ends, in periods since the horizon began.
OPENS = pl.col("start") + pl.col(PARTS[0]).fill_null(0)
CLOSES = pl.col("end") + 1 - pl.col(PARTS[1])


def read_steps(
    sheet: Sheet,
    typed: pl.DataFrame,
    source: SourceWithDates,
    dataset: Dataset,
    timeline: Timeline,
    findings: Findings,
) -> dict[str, pl.Series]:
    """`start` and `end` as steps of the horizon from 0, and their PARTS."""
    found = {
        column: pl.repeat(None, typed.height, dtype=kind, eager=True)
        for columns, kind in ((("start", "end"), pl.Int64), (PARTS, pl.Float64))
        for column in columns
    }
    views = [replace(sheet, date=column) for column in ("start", "end") if not blank(typed[column]).all()]
    fiscal = dataset.fiscal
    frequency = dataset.frequency if fiscal else None  # 202405 may be a fiscal week
    for view in with_date_formats(views, source, frequency, findings, fiscal):
        instants, is_end = view.instants(typed[view.date]), view.date == "end"
        if is_end and isinstance(view.instants, FiscalFormat):
            instants = view.instants.ends(typed["end"]).fill_null(instants)
        given, cells = instants.drop_nulls().to_numpy(), typed[view.date].filter(instants.is_not_null())
        if is_end:  # an end without a time includes that whole day
            whole = given == given.astype("datetime64[D]")
            if cells.dtype == pl.String and not whole.all():
                whole &= ~cells.str.contains(":").to_numpy()
            given = given + whole * np.timedelta64(86_399, "s")
        periods, rows = timeline.containing(given), instants.is_not_null().arg_true()
        found[view.date].scatter(rows, periods - timeline.length)
        outside = timeline.share_outside(given, after=is_end)
        found[PARTS[is_end]].scatter(rows, outside * ~text(cells).str.contains(_WEEK_NUMBER).to_numpy())
    return found
