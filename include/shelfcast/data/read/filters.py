"""Leave out the rows that fail a source's `filter`. No message here quotes a cell: it may be personal."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import yaml

from shelfcast.core.config import Source
from shelfcast.core.config.shapes import Condition
from shelfcast.core.errors import UserError
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.labels import words
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.dates import DateFormat
from shelfcast.data.read.values.numbers import numbers, weigh_decimals
from shelfcast.data.read.values.text import blank, fold, text

_LONG = 5  # shorter words differ by a letter all the time, as XL and XXL do


def filtered(
    sheets: Sequence[Sheet], source: Source, findings: Findings, conditions: Sequence[Condition] | None = None
) -> list[Sheet]:
    """Apply the filter's conditions in order, and drop any sheet that has no rows left.

    A removed row is reported under the first condition that it fails.
    """
    conditions = source.filter if conditions is None else conditions
    kept, originals = list(sheets), list(sheets)
    for condition in conditions:
        columns = [sheet.find(condition.column, "filter") for sheet in kept]
        counts = [_counts(sheet, column) for sheet, column in zip(kept, columns, strict=True)]
        mark = source.decimal or _decimal_mark([values for values, _ in counts])
        _notice_absent(originals, source, condition, mark, findings)
        left, removed = [], 0
        for sheet, (values, rows) in zip(kept, counts, strict=True):
            meets = _meets(sheet, values, condition, mark, findings)
            removed += int(rows.filter(~meets).sum())
            if meets.any():
                left.append(sheet if meets.all() else without_values(sheet, values.filter(~meets)))
        if not removed:
            continue
        if not left:
            raise UserError(
                f"{source.label}, column {condition.column!r}: the `filter` removes all of the {removed:,} "
                f"rows that reach `{condition.label}`. Check its column, and that it is spelt as the file is."
            )
        findings.add(
            "filtered", source.label, condition.column, removed, [f"{removed:,} by {condition.label}"]
        )
        kept = left
    return kept


def as_yaml(conditions: list[dict[str, Any]]) -> str:
    """A filter on one line, to be copied into a dataset file."""
    return yaml.safe_dump(
        conditions, default_flow_style=True, allow_unicode=True, sort_keys=False, width=10**9
    ).strip()


def _counts(sheet: Sheet, column: str) -> tuple[pl.Series, pl.Series]:
    """The distinct values, and how many rows have each."""
    parts = [batch.group_by(column).agg(_rows=pl.len().cast(pl.Int64)) for batch in sheet.batches([column])]
    empty = pl.DataFrame(schema={column: sheet.schema[column], "_rows": pl.Int64})
    counts = pl.concat([empty, *parts]).group_by(column).sum()
    return counts[column], counts["_rows"]


def without_values(sheet: Sheet, failing: pl.Series) -> Sheet:
    """Return the sheet without the rows that have one of the `failing` values in that series' column."""
    column = failing.name

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        for batch in sheet.batches([*columns, column], set(coded) - {column}):
            rows = batch.filter(~pl.col(column).is_in(failing.implode(), nulls_equal=True))
            if rows.height:
                yield rows.select(LINE, *columns)

    return replace(sheet, scan=scan)


def _decimal_mark(columns: Sequence[pl.Series]) -> str | None:
    marks = {weigh_decimals(values).mark for values in columns} - {None}
    return marks.pop() if len(marks) == 1 else None


def _meets(
    sheet: Sheet, values: pl.Series, condition: Condition, mark: str | None, findings: Findings
) -> pl.Series:
    meets = pl.repeat(True, len(values), eager=True)
    for test, given in condition.tests.items():
        if isinstance(given, list):
            found = pl.DataFrame(dict(_matches(values, test, given, mark))).select(
                pl.any_horizontal(pl.all())
            )
            meets &= ~found.to_series() if test.startswith("not_") else found.to_series()
    if condition.blank is not None:
        meets &= blank(values) == condition.blank
    if condition.at_least is None and condition.at_most is None:
        return meets

    low = float("-inf") if condition.at_least is None else condition.at_least
    high = float("inf") if condition.at_most is None else condition.at_most
    point, comma = (numbers(values, mark or one).is_between(low, high) for one in ".,")
    if (meets & (point != comma)).any():
        raise UserError(
            f"{sheet.name}, column {values.name!r}: the `filter` depends on whether a separator marks "
            'thousands or decimals. Beside its path, set `decimal: "."` or `decimal: ","`.'
        )
    within = point.fill_null(comma)
    if len(unreadable := values.filter(meets & within.is_null() & ~blank(values, markers=True))):
        rows = sheet.collect([values.name], pl.col(values.name).is_in(unreadable.implode()))
        findings.add("unreadable_number", sheet.name, values.name, rows.height, sheet.examples(rows, None))
    return meets & within.fill_null(False)


def _matches(
    values: pl.Series, test: str, given: Sequence[str], mark: str | None
) -> Iterator[tuple[str, pl.Series]]:
    """Yield each value that the user listed, with a mask of the distinct `values` that match it."""
    spelt = pl.Series([_plain(one or "") for one in text(values)], dtype=pl.String)
    if test.endswith("starts_with"):
        yield from ((one, spelt.str.starts_with(_plain(one))) for one in given)
        return
    listed = pl.Series(given, dtype=pl.String)
    if values.dtype.is_temporal():
        meant, read = DateFormat()(listed), DateFormat()(values)
    else:
        flags = values.dtype == pl.Boolean
        meant, read = numbers(listed, ".", flags), numbers(values, mark or ".")
    loosely = functools.cache(lambda: pl.Series([*map(_loose, spelt)], dtype=pl.String))
    padded = spelt.str.contains(r"^0\d")
    for one, meaning in zip(given, meant, strict=True):
        found = spelt == _plain(one)
        if meaning is not None:
            same = (read == meaning).fill_null(False)
            # Numbers match by value, so 1 matches 1.0 and 01. But if there is an exact match, 7 and 007 are
            # treated as different codes.
            if found.any():
                same &= ~(padded | bool(re.match(r"0\d", one.strip())))
            found |= same
        elif not found.any() and not re.search(r"\d", one) and len(loose := _loose(one)) >= _LONG:
            found = (loosely() == loose) & ~spelt.str.contains(r"\d")
        yield one, found


def _loose(value: str) -> str:
    """Without accents, punctuation and doubled letters, in which spellings of one word differ."""
    return re.sub(r"(.)\1+", r"\1", "".join(words(value)))


def _is_slip(listed: str, value: str) -> bool:
    """Whether two values differ by one letter of a long word. Store 12 and Store B have their neighbours."""
    ours, theirs = listed.split(), value.split()
    differing = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    if len(ours) != len(theirs) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < _LONG or not (short + long).isalpha():
        return False
    at = next((n for n, letter in enumerate(short) if letter != long[n]), len(short))
    swapped = long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
    return short == swapped or long[at + 1 :] == short[at + (len(short) == len(long)) :]


def _plain(value: str) -> str:
    # Treat the Turkish dotted and dotless i as the same letter, because case folding mixes them up.
    return fold(unicodedata.normalize("NFKC", value)).replace("i\u0307", "i").replace("ı", "i")


def _notice_absent(
    sheets: Sequence[Sheet], source: Source, condition: Condition, mark: str | None, findings: Findings
) -> None:
    """Add a finding for listed values that occur in no row, since they may be misspelt.

    It looks at the unfiltered sheets, so that a value removed by an earlier condition is not reported.
    """
    lists = {test: given for test, given in condition.tests.items() if isinstance(given, list)}
    absent = dict.fromkeys((test, one) for test, given in lists.items() for one in given)
    unnamed = []  # each sheet's values that the condition does not list, as spelt and as compared
    for sheet in sheets:
        if absent and (column := sheet.column(condition.column)):
            values = sheet.distinct([column])[column]
            named = pl.repeat(False, len(values), eager=True)
            for test, given in lists.items():
                for one, found in _matches(values, test, given, mark):
                    named |= found
                    if found.any():
                        absent.pop((test, one), None)
            if absent and values.dtype == pl.String:
                rest = values.filter(~named).drop_nulls()
                unnamed.append((sheet, rest, pl.Series([*map(_plain, rest)], dtype=pl.String)))
    for test, one in absent:
        if slip := _find_slip(unnamed, one, test.endswith("starts_with")):
            findings.add("filter_misspelt", source.label, condition.column, 1, [f"{test}: {one!r}, {slip}"])
        else:
            findings.add("filter_unused", source.label, condition.column, 1, [f"{test}: {one!r}"])


def _find_slip(
    unnamed: Sequence[tuple[Sheet, pl.Series, pl.Series]], listed: str, prefix: bool
) -> str | None:
    """Say where a cell is a letter away from the `listed` value."""
    listed = _plain(listed)
    half, size = len(listed) // 2, len(listed.split()) if prefix else None
    for sheet, values, spelt in unnamed:
        # One slip leaves one end as it was, which spares most values the comparison.
        alike = spelt.str.starts_with(listed[: half - 1]) | spelt.str.contains(listed[half:], literal=True)
        pairs = zip(values.filter(alike), spelt.filter(alike), strict=True)
        if near := [value for value, one in pairs if _is_slip(listed, " ".join(one.split()[:size]))]:
            rows = sheet.collect([values.name], pl.col(values.name).is_in(near))
            return f"unlike {sheet.examples(rows, None)[0]} of {sheet.name}"
    return None
