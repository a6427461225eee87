"""Remove the rows that are not data: totals, and notes at the foot of the table."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import numbers
from shelfcast.data.read.values.text import text

TOTAL = (
    r"(?i)^((grand|sub)[ -]?)?(totale?s?|totaal|totalt|sum|summe|summa|suma|gesamt(summe|ergebnis)?|razem"
    r"|итого|всего|合計|合计|总计|합계)\b|\b(sub)?total:?$"
)
_COMPARED = 30  # in wide layout, a total row is checked against this many of the last periods
_FOOT = 10


def without_footers(sheet: Sheet, findings: Findings) -> Sheet:
    """Remove totals and notes from a long-layout sheet.

    A row with a date is always kept, so an item may be called Total.
    """
    dates = sheet.distinct([sheet.date])[sheet.date]
    undated = dates.filter(~_may_be_date(dates))
    if undated.is_empty():
        return sheet
    rows = sheet.collect(sheet.schema, pl.col(sheet.date).is_in(undated.implode(), nulls_equal=True))
    cells = pl.DataFrame([text(rows[column]) for column in sheet.schema])
    last = sheet.collect([sheet.date])[LINE].tail(_FOOT)
    at_foot = rows[LINE].is_in(last.filter(last.is_in(rows[LINE].implode()).cum_min(reverse=True)).implode())
    filled = cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    amounts = _count_numbers(cells)
    labelled = cells.select(pl.any_horizontal(pl.all().str.contains(TOTAL)))
    # A row that is whole but for its date is a sale, even of an item with "total" in its name.
    lost_its_date = cells[sheet.date].is_null() & (filled == cells.width - 1) & (cells.width > 3)
    comment = (filled == 1) & cells.to_series().str.starts_with("#").fill_null(False)
    # At the foot: a line of text, or sums without a label.
    foot = at_foot & (
        ((amounts == 0) & (filled < cells.width)) | (filled == 1) | _only_sums(sheet, rows, cells)
    )
    return _skip(
        sheet, rows, (labelled.to_series().fill_null(False) & ~lost_its_date) | comment | foot, findings
    )


def without_wide_footers(sheet: Sheet, headers: Sequence[str], findings: Findings) -> Sheet:
    """Remove empty rows and totals from a wide-layout sheet.

    A total is a row that is labelled as one, or has no label, and whose values add up.
    """
    labels = [column for column in sheet.schema if column not in set(headers)]
    if not labels:
        return sheet
    rows, sums = sheet.collect(labels), []
    for batch in sheet.batches(headers):
        cells = pl.concat([batch[header].cast(pl.String) for header in headers[-_COMPARED:]], rechunk=True)
        empty = batch.select(
            pl.all_horizontal(pl.exclude(LINE).cast(pl.String).fill_null("") == "")
        ).to_series()
        sums.append(np.column_stack([empty.to_numpy(), _either_mark(cells).reshape(-1, batch.height).T]))
    if not sums:
        return sheet
    skipped, values = np.vstack(sums)[:, 0] > 0, np.vstack(sums)[:, 1:]
    names = pl.DataFrame([text(rows[column]) for column in labels])
    named = pl.any_horizontal(pl.all().str.contains(TOTAL).fill_null(False))
    suspect = names.select(named | pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()
    edges, whole = [*np.flatnonzero(suspect), len(values)], values[~suspect].sum(0)
    last_total = -1
    for row, after in pairwise(edges):
        # Try a grand total, and a subtotal below or above its rows. A row that matches none of them is data.
        parts = whole, values[last_total + 1 : row].sum(0), values[row + 1 : after].sum(0)
        if any(part.any() and np.allclose(values[row], part, rtol=1e-3) for part in parts):
            skipped[row], last_total = True, row
        else:
            whole = whole + values[row]
    return _skip(sheet, rows, pl.Series(skipped), findings)


def _may_be_date(values: pl.Series) -> pl.Series:
    """Flag the values that could be dates. The test is lenient, so that a mistyped date is reported."""
    spelt = text(values)
    wordy = spelt.str.count_matches(r"\p{L}") > 20
    remark = spelt.str.contains(r"(?i)^#|total|export|generated|printed|created|source|rows|records|page")
    return (spelt.str.contains(r"\d") & ~wordy & ~remark).fill_null(False)


def _either_mark(values: pl.Series) -> np.ndarray:
    """Parse numbers with whichever decimal mark reads more of them. Unreadable values become 0."""
    point, comma = numbers(values, "."), numbers(values, ",")
    return (point if point.count() >= comma.count() else comma).fill_null(0).to_numpy()


def _count_numbers(cells: pl.DataFrame) -> pl.Series:
    readable = [numbers(column, ".").is_not_null() | numbers(column, ",").is_not_null() for column in cells]
    return pl.DataFrame(readable).sum_horizontal()


def _only_sums(sheet: Sheet, rows: pl.DataFrame, cells: pl.DataFrame) -> pl.Series:
    """Flag the last row if it holds only numbers, and one of them is the sum of its column."""
    found = pl.repeat(False, rows.height, eager=True)
    given = [column for column in cells.columns if cells[column][-1] is not None]
    if given and _count_numbers(cells.tail(1))[0] == len(given):
        whole = sheet.collect(given)
        own = (whole[LINE] == rows[LINE][-1]).to_numpy()
        columns = [_either_mark(whole[column]) for column in given]
        found[-1] = any(np.isclose(values[own][0], values[~own].sum(), rtol=1e-4) for values in columns)
    return found


def _skip(sheet: Sheet, rows: pl.DataFrame, skipped: pl.Series, findings: Findings) -> Sheet:
    # Report only line numbers, because a footnote may name a person.
    rows = rows.filter(skipped)
    findings.add("skipped", sheet.name, None, rows.height, sheet.examples(rows, None))
    return sheet.without(rows[LINE])
