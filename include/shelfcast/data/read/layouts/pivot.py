"""Notice that a file is a pivot table, and say which settings it needs."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import polars as pl

from shelfcast.core.config import Source
from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.folders import SourceFile
from shelfcast.data.read.files.read import read_files
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.flatten import total_columns, with_labels_filled
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.layouts.group_labels import written_once
from shelfcast.data.read.layouts.label_columns import (
    EDGE,
    SAMPLE,
    UNKNOWN,
    Roles,
    sample,
    spellings,
    split_columns,
    sums_among,
    texts_of,
    with_leading_labels,
)
from shelfcast.data.read.layouts.totals import TOTAL_WORD
from shelfcast.data.read.layouts.wide import date_headers
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import numbers
from shelfcast.data.read.values.text import blank


def notice_subtotals(sheet: Sheet, read: Sheet, source: Source, roles: Roles, findings: Findings) -> None:
    """Add a finding if subtotal rows of `sheet` are still in `read`, which is what counts as its sales.

    It is meant for a source without `subtotals`. Sums are sought in `sheet`, since after a filter they would
    no longer add up.
    """
    rows = sample(sheet, roles)
    if (sums := sums_among(rows, source, roles, rows.height < SAMPLE)) and sums.sure:
        found = read.collect([read.date], pl.col(LINE).is_in(rows[LINE].filter(sums.found).implode()))
        found = found.select(pl.col(LINE).unique().sort())
        findings.add("subtotal_rows", sheet.name, None, found.height, sheet.examples(found, None))


def notice_blank_labels(sheet: Sheet, source: Source, columns: Collection[str], findings: Findings) -> None:
    """Add a finding for each of `columns` that seems to need `fill_down`.

    A blank is valid in these columns, so it would otherwise be misread silently.
    """
    roles = Roles(labels=columns)
    rows = sample(sheet, roles)
    tested = {sheet.column(condition.column) or "" for condition in source.filter if condition.blank is None}
    labels = texts_of(rows, split_columns(rows, roles)[0])
    if labels.width:  # a few orders without a status are no pattern
        continued = labels.filter(pl.first().is_null() | (pl.first() == pl.first().shift()))
        tested = {one.name for one in continued if one.name in tested and one.count() < 0.1 * len(one)}
    for column in written_once(labels, tested):
        if column in columns:
            findings.add_rows("blank_labels", sheet, column, rows.filter(blank(rows[column])))


def suggest_pivot(
    file: SourceFile, source: Source | None = None, limits: Limits | None = None
) -> dict[str, Any]:
    """Return those of the settings `header_row`, `header_rows`, `fill_down` and `subtotals` that are needed.

    `source` holds any settings that are already known, such as the worksheet. An unreadable file gives {}.
    """
    known = source or Source(path=file[0])

    def read(**settings: Any) -> Sheet | None:
        try:
            return read_files([file], known.model_copy(update=settings), [], limits or Limits(), Findings())[
                0
            ]
        except UserError:
            return None

    settings: dict[str, Any] = {}
    sheet = read()
    if sheet is None or _lacks_names(sheet):
        for count in (2, 3):
            if (stacked := read(header_rows=count)) and _better_named(stacked, sheet):
                sheet, settings = stacked, {"header_rows": count}
    if sheet is None:
        return {}
    if not settings and (line := _later_header(sheet)) and (later := read(header_row=line)):
        sheet, settings = later, {"header_row": line}

    roles = with_leading_labels(sheet, UNKNOWN)
    rows = sample(sheet, roles)
    once = _to_fill(texts_of(rows, split_columns(rows, roles, leading=True)[0]))
    roles = replace(roles, labels={*roles.labels, *once})
    if once:
        settings["fill_down"] = [sheet.title(column) for column in once]
        sheet = with_labels_filled(sheet, once, roles, Findings())
        rows = sample(sheet, roles)
    sums = sums_among(rows, known, roles, rows.height < SAMPLE)
    wide = len(date_headers(sheet)) > 1
    # One total at the foot of an ordinary table is left out without any setting.
    found = sums and (sums.found.any() if settings else sums.sure and not _is_footer(rows.filter(sums.found)))
    if found or (wide and settings and total_columns(sheet, known, roles)):
        settings["subtotals"] = True
    return settings


def _to_fill(labels: pl.DataFrame) -> list[str]:
    """Return the label columns that need `fill_down`."""
    if not labels.width:
        return []
    named = pl.any_horizontal(pl.all().str.contains(TOTAL_WORD)).fill_null(False)
    plain = labels.filter(~(named & pl.col(labels.columns[-1]).is_null()))
    # If the table has subtotal rows, a single blank is enough evidence.
    return written_once(plain, labels.columns if labels.height - plain.height > 1 else ())


def _is_footer(rows: pl.DataFrame) -> bool:
    cells = texts_of(rows, rows.drop(LINE).columns)
    return rows.height == 1 and any(column.str.contains(TOTAL).any() for column in cells)


def _nameless(sheet: Sheet) -> int:
    """Count the columns that hold values but have no name, or a duplicate one."""
    odd = [column for column in sheet.schema if re.search(r"^column \d+$|\(column \d+\)$", column)]
    return sum(bool(spellings(column)) for column in sheet.head(odd, 100).drop(LINE)) if odd else 0


def _lacks_names(sheet: Sheet) -> bool:
    """Whether the header looks incomplete: columns are unnamed, or are like `Jan` or `W05` without a year."""
    short = sum(len(column) <= 9 for column in sheet.schema)
    return _nameless(sheet) > 0 or (short > 2 and len(date_headers(sheet)) < 2 and _starts_late(sheet))


def _starts_late(sheet: Sheet) -> bool:
    return any(line > 2 for line in sheet.head([next(iter(sheet.schema))], 1)[LINE])


def _better_named(stacked: Sheet, sheet: Sheet | None) -> bool:
    dates = len(date_headers(stacked))
    if sheet is None:
        return dates > 1 or _nameless(stacked) == 0
    return dates > max(len(date_headers(sheet)), 1) or _nameless(stacked) == 0 < _nameless(sheet) - dates


def _later_header(sheet: Sheet) -> int | None:
    """Return the line of the real header, if it seems to be among the first rows that were read as data.

    A pivot table's filters and captions come above its header, and can be mistaken for it.
    """
    rows = sheet.head(list(sheet.schema)[:EDGE], 50)
    values = split_columns(rows[5:], UNKNOWN)[1]
    cells = texts_of(rows, rows.drop(LINE).columns)
    for row in range(min(rows.height, 5)) if values else ():
        own = cells[row].select(values).row(0)
        if any(numbers(pl.Series(own, dtype=pl.String), mark).count() for mark in ".,"):
            return None
        if all(cells.row(row)) and not blank(pl.Series(own), markers=True).any() and rows[LINE][row] > 2:
            return int(rows[LINE][row])
    return None
