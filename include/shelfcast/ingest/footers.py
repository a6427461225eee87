"""Rows that are not data: totals, notes at the foot, and a header that comes again."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.ingest.findings import Findings
from shelfcast.ingest.sheet import LINE, Sheet
from shelfcast.ingest.values.numbers import numbers
from shelfcast.ingest.values.text import fold, text

TOTAL = (
    r"(?i)^((grand|sub)[ -]?)?(total[es]?|totaal|totalt|totales|sum|summe?|summa|suma"
    r"|gesamt(summe|ergebnis)?|razem|итого|всего|合計|合计|总计|합계)( g[eé]n[eé]rale?| geral)?:?$"
)
_FOOT = 10


def without_footers(sheet: Sheet, findings: Findings) -> Sheet:
    """For long layout. A row with a date is always data, so an item may be called Total."""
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
    labelled = cells.select(
        pl.any_horizontal(pl.all().str.contains(TOTAL) | pl.all().str.contains(r"(?i) total$"))
    )
    header = cells[sheet.date].str.to_lowercase().eq_missing(fold(sheet.date))
    comment = (filled == 1) & cells.to_series().str.starts_with("#").fill_null(False)
    # At the foot: a line of text, or sums without a label.
    foot = at_foot & (
        ((amounts == 0) & (filled < cells.width)) | (filled == 1) | _only_sums(sheet, rows, cells)
    )
    return _skip(sheet, rows, labelled.to_series().fill_null(False) | header | comment | foot, findings)


def without_wide_footers(sheet: Sheet, headers: Sequence[str], findings: Findings) -> Sheet:
    """For wide layout, where a total is known by its label, or its lack of one, and by adding up."""
    labels = [column for column in sheet.schema if column not in set(headers)]
    rows = sheet.collect(labels)
    if not labels or rows.height < 3:
        return sheet
    cells = pl.DataFrame([text(rows[column]) for column in labels])
    named = cells.select(pl.any_horizontal(pl.all().str.contains(TOTAL))).to_series().fill_null(False)
    suspect = named | (
        _count_numbers(cells) == cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    )
    suspect &= named | cells.select(pl.any_horizontal(pl.all().is_null())).to_series()
    if not suspect.any():
        return sheet
    some = sheet.collect(headers[-20:])
    values = np.column_stack([_either_mark(some[header]) for header in headers[-20:]])
    adds_up = np.isclose(values, values[~suspect.to_numpy()].sum(0), rtol=1e-3).all(1)
    return _skip(sheet, rows, suspect & pl.Series(adds_up), findings)


def _may_be_date(values: pl.Series) -> pl.Series:
    """Generous, so that a mistyped date is reported and not skipped."""
    spelt = text(values)
    wordy = spelt.str.count_matches(r"\p{L}") > 20
    remark = spelt.str.contains(r"(?i)^#|total|export|generated|printed|created|source|rows|records|page")
    return (spelt.str.contains(r"\d") & ~wordy & ~remark).fill_null(False)


def _either_mark(values: pl.Series) -> np.ndarray:
    point, comma = numbers(values, "."), numbers(values, ",")
    return (point if point.count() >= comma.count() else comma).fill_null(0).to_numpy()


def _count_numbers(cells: pl.DataFrame) -> pl.Series:
    readable = [numbers(column, ".").is_not_null() | numbers(column, ",").is_not_null() for column in cells]
    return pl.DataFrame(readable).sum_horizontal()


def _only_sums(sheet: Sheet, rows: pl.DataFrame, cells: pl.DataFrame) -> pl.Series:
    """The last row, if it has nothing but numbers and one of them is its column's sum."""
    found = pl.repeat(False, rows.height, eager=True)
    given = [column for column in cells.columns if cells[column][-1] is not None]
    if given and _count_numbers(cells.tail(1))[0] == len(given):
        whole = sheet.collect(given)
        own = (whole[LINE] == rows[LINE][-1]).to_numpy()
        columns = [_either_mark(whole[column]) for column in given]
        found[-1] = any(np.isclose(values[own][0], values[~own].sum(), rtol=1e-4) for values in columns)
    return found


def _skip(sheet: Sheet, rows: pl.DataFrame, skipped: pl.Series, findings: Findings) -> Sheet:
    rows = rows.filter(skipped)
    spelt = pl.concat_str(
        pl.exclude(LINE).cast(pl.String), separator=" ", ignore_nulls=True
    ).str.strip_chars()
    findings.add(
        "skipped", sheet.name, None, rows.height, sheet.examples(rows.select(LINE, _text=spelt), "_text")
    )
    return sheet.without(rows[LINE])
