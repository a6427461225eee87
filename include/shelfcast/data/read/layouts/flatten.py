"""Apply `fill_down` and `subtotals`, which make a plain table of a pivot table."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Source
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.group_labels import filled_down
from shelfcast.data.read.layouts.label_columns import (
    SAMPLE,
    UNKNOWN,
    Roles,
    sample,
    split_columns,
    sums_among,
    with_leading_labels,
)
from shelfcast.data.read.layouts.totals import TOTAL_WORD, amounts, sum_columns
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import blank, text


def flattened(sheet: Sheet, source: Source, findings: Findings, roles: Roles = UNKNOWN) -> Sheet:
    """With `fill_down` and `subtotals` applied."""
    if not source.fill_down and not source.subtotals:
        return sheet
    named = {sheet.find(name, "fill_down") for name in source.fill_down}
    roles = with_leading_labels(sheet, replace(roles, labels={*roles.labels, *named}))
    if named:
        sheet = with_labels_filled(
            sheet, [column for column in sheet.schema if column in named], roles, findings
        )
    if source.subtotals:
        sheet = _without_sum_rows(sheet, source, roles, findings)
        sums = total_columns(sheet, source, roles)
        findings.add("skipped", sheet.name, None, len(sums), [f"column {sheet.title(c)!r}" for c in sums])
        sheet = replace(sheet, schema={name: kind for name, kind in sheet.schema.items() if name not in sums})
    return sheet


def _without_sum_rows(sheet: Sheet, source: Source, roles: Roles, findings: Findings) -> Sheet:
    rows = sheet.collect(sheet.schema)
    if (sums := sums_among(rows, source, roles, True)) is None:
        return sheet
    found = rows.filter(sums.found)
    findings.add("skipped", sheet.name, None, found.height, sheet.examples(found, None))
    labels = split_columns(rows, roles)[0]
    if sums.levels.any() and len(labels) == 1:
        # The groups of the compact form become columns, so that they can be keys.
        heads = pl.select(
            pl.when(pl.Series(sums.levels == level)).then(text(rows[labels[0]])).alias(f"group {level}")
            for level in range(1, sums.levels.max() + 1)
        )
        groups = heads.select(pl.all().forward_fill()).drop(sheet.schema, strict=False)
        sheet = with_columns(sheet, rows[LINE], groups)
    return sheet.without(found[LINE])


def total_columns(sheet: Sheet, source: Source, roles: Roles) -> list[str]:
    """Return the unused columns that are named like a total, quarter or year, and that sum other columns."""
    used = {*roles.labels, *roles.amounts, *roles.wanted}
    total = f"{TOTAL_WORD}|(^|[^a-z])q(tr)?[1-4]$|^(fy ?)?\\d{{4}}$"
    rows = sheet.head(sheet.schema, max(SAMPLE * 100 // len(sheet.schema), 50))
    values = split_columns(rows, replace(roles, amounts=()))[1]
    named = pl.Series(values, dtype=pl.String).str.contains(total).to_numpy()
    quarters = pl.Series(values, dtype=pl.String).str.contains(r"q(tr)?[1-4]$").to_numpy()
    # If there are no finer periods than quarters, the quarters are data and not sums.
    named = named if (~named).any() else named & ~quarters
    if len(values) < 2 or not named.any():
        return []
    found = [sum_columns(one, named, False) for one in amounts([rows[c] for c in values], source.decimal)]
    return [
        column
        for column, is_sum in zip(values, np.any(found, 0), strict=True)
        if is_sum and column not in used
    ]


def with_labels_filled(sheet: Sheet, columns: list[str], roles: Roles, findings: Findings) -> Sheet:
    """Fill the blanks in `columns` from the labels above them, and drop rows that are only a heading."""
    labels = split_columns(sample(sheet, roles), roles)[0]
    others = [column for column in sheet.schema if column not in columns]
    parts = [
        batch.select(
            LINE,
            *columns,
            _empty=pl.all_horizontal(True, *(blank(batch[column]) for column in others)),
            _unlabelled=pl.all_horizontal(blank(batch[column]) for column in {*labels, *columns}),
        )
        for batch in sheet.batches(sheet.schema)
    ]
    if not parts:
        return sheet
    rows = pl.concat(parts)
    # The coarser a label, the less often it is written.
    columns = sorted(columns, key=lambda one: text(rows[one]).str.contains(TOTAL_WORD).not_().sum())
    filled = filled_down(rows.select(columns), pl.DataFrame([blank(rows[column]) for column in columns]))
    # When rows without any label are a minority, they are totals. Leave them blank so they do not look like
    # data.
    if rows["_unlabelled"].sum() < rows.height / 3:
        filled = filled.select(pl.when(~rows["_unlabelled"]).then(pl.all()).name.keep())
    headings = rows.filter("_empty")
    findings.add("skipped", sheet.name, None, headings.height, sheet.examples(headings, None))
    return with_columns(sheet, rows[LINE], filled).without(headings[LINE])


def with_columns(sheet: Sheet, lines: pl.Series, new: pl.DataFrame) -> Sheet:
    """Add or replace columns. `new` has a row for each of the sheet's `lines`, and added columns go first."""

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        own = [column for column in columns if column not in new.columns]
        for batch in sheet.batches(own, set(own).intersection(coded)):
            yield batch.hstack(new[lines.search_sorted(batch[LINE])]).select(LINE, *columns)

    added = {name: kind for name, kind in new.schema.items() if name not in sheet.schema}
    return replace(sheet, schema=added | sheet.schema, scan=scan)
