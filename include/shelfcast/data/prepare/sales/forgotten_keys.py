"""Notice sales that are read as one series although they seem to hold several."""

from collections.abc import Sequence

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.prepare.rows import INSTANT, with_instants, with_periods
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.numbers import numbers_or_text

_STRAY = 0.1  # the share of rows that may repeat a date by accident


def notice_forgotten_keys(
    dataset: Dataset, sheets: Sequence[Sheet], timeline: Timeline, findings: Findings
) -> None:
    """Report repeated dates if the dataset omits `hierarchy`. An empty one says that one series is meant.

    The finding names the suspect columns but quotes no values, which may be personal.
    """
    if "hierarchy" in dataset.model_fields_set:
        return
    used = {dataset.sales.quantity, dataset.sales.revenue, *dataset.drivers.columns}
    count, suspects = 0, dict[str, int]()
    for sheet in sheets:
        unused = [column for column in sheet.schema if column not in used and column != sheet.date]
        for batch in sheet.batches([sheet.date, *unused]):
            rows = with_periods(with_instants(sheet, batch), timeline, timeline.length)
            day = pl.col(INSTANT).dt.date()
            varying = {
                column: rows[column].n_unique()
                for column in unused
                if rows.select((pl.col(column).n_unique().over(day) > 1).any()).item()
            }
            # Till lines seldom share a time. So count by day if a text column repeats, as item names do.
            named = any(
                distinct <= rows.height / 2 and not numbers_or_text(rows[column]).dtype.is_numeric()
                for column, distinct in varying.items()
            )
            further = rows.height - rows.select(day if named else INSTANT).n_unique()
            if further > _STRAY * rows.height:
                count, suspects = count + further, suspects | varying
    examples = [f"they differ in {column!r}" for column in sorted(suspects, key=suspects.__getitem__)]
    findings.add("no_hierarchy", dataset.sales.label, sheets[0].date, count, examples)
