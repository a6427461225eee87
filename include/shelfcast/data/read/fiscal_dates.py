"""Read a column of fiscal labels as dates, and refuse the labels that the calendar does not have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import THIRTEEN_PERIODS, Fiscal
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.core.periods import fiscal_periods, fiscal_starts, fiscal_year_starts
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.dates import INSTANT, DateFormat
from shelfcast.data.read.values.days import named_month
from shelfcast.data.read.values.fiscal import Label, Unit, looks_fiscal, read_label
from shelfcast.data.read.values.text import by_distinct, text

_BARE = r"((?:19|20)\d\d)(?:[-./ ]|(?=\d\d))(\d\d?)", r"(\d\d?)[-./ ]((?:19|20)\d\d)"
_BARE_UNITS: dict[str | None, Unit] = {"year_month": "period", "year_week": "week"}


@dataclass(frozen=True)
class FiscalFormat:
    """Reads a fiscal label as the first day of its period, and any other value as an ordinary date."""

    fiscal: Fiscal
    plain: DateFormat

    def __call__(self, values: pl.Series) -> pl.Series:
        return self._edges(values, 0).fill_null(self.plain(values))

    def ends(self, values: pl.Series) -> pl.Series:
        """Each label's last second; null for an ordinary date."""
        return self._edges(values, 1).dt.offset_by("-1s")

    def label(self, spelt: str) -> Label | None:
        if found := read_label(spelt):
            return found
        bare = next(filter(None, (re.fullmatch(pattern, spelt) for pattern in _BARE)), None)
        if bare and (unit := _BARE_UNITS.get(self.plain.order)):
            number, year = sorted(map(int, bare.groups()))
            return Label(year, unit, number)
        return None

    def year(self, label: Label) -> int:
        """Return the label's fiscal year as an offset from the year that begins at `year_start`."""
        return label.year - (self.fiscal.first_calendar_year if label.two_years else self.fiscal.number)

    def span(self, spelt: str) -> tuple[date, date] | None:
        """Return a label's first day and the day after its last, or None if the calendar lacks it."""
        if (label := self.label(spelt)) is None:
            if (month := named_month(spelt.lower())) is None:
                return None
            # Retailers call a period by the month that it mostly lies in.
            period = fiscal_periods(self.fiscal, [np.datetime64(month) + 14])[0]
            return tuple(fiscal_starts(self.fiscal, [period, period + 1]).tolist())
        year, steps = self.year(label), np.array([label.number - 1, label.number])
        opens, closes = fiscal_year_starts(self.fiscal, [year, year + 1])
        if label.unit == "week":
            first, end = opens + 7 * steps
        else:
            first, end = fiscal_starts(self.fiscal, 12 * year + steps * (3 if label.unit == "quarter" else 1))
        return (first.item(), end.item()) if opens <= first < closes else None

    def _edges(self, values: pl.Series, side: int) -> pl.Series:
        def read(distinct: pl.Series) -> pl.Series:
            spans = (spelt and self.span(spelt) for spelt in text(distinct))
            return pl.Series([span[side] if span else None for span in spans], dtype=pl.Date).cast(INSTANT)

        if values.dtype.is_temporal():
            return pl.Series(values.name, dtype=INSTANT).extend_constant(None, len(values))
        return by_distinct(text(values) if values.dtype.is_float() else values, read)


def refuse_fiscal_labels(sheet: Sheet, distinct: pl.Series) -> None:
    """Raise an error if the dates are fiscal labels. This is for datasets without a `fiscal` calendar."""
    if unit := looks_fiscal(distinct):
        raise UserError(
            f"{_holding(sheet, text(distinct).drop_nulls().to_list(), f'fiscal {unit}s')}, whose days depend "
            "on your calendar. Add it to the dataset file:\n"
            "fiscal:\n"
            "  pattern: 4-4-5          # or 4-5-4, 5-4-4\n"
            "  year_start: 2023-01-29  # the first day of any one of your fiscal years\n"
            "  year: 2023              # the number of that year\n"
            "  year_end: nearest       # to a month's end; or last, for the month's last such weekday"
        )


def with_fiscal_labels(
    sheets: Sequence[Sheet],
    formats: Sequence[DateFormat],
    source: SourceWithDates,
    frequency: Frequency | None,
    fiscal: Fiscal,
    findings: Findings,
) -> list[Sheet]:
    """Return the sheets with date readers that understand fiscal labels.

    `formats` say how each sheet would be read without a fiscal calendar.
    """
    # If any file holds week numbers, assume that all do. On its own, a file with only weeks 1 to 12 would be
    # read as periods, and one with only week 53 could not be read.
    weeks = any(one.order == "year_week" for one in formats)
    formatted, years, bare = [], set[int](), set[int]()
    for sheet, plain in zip(sheets, formats, strict=True):
        if weeks and plain.order in (None, "year_month"):
            plain = replace(plain, order="year_week")
        reader = FiscalFormat(fiscal, plain)
        formatted.append(replace(sheet, instants=reader))
        spellings = text(sheet.distinct([sheet.date])[sheet.date]).drop_nulls().sort()
        labels = {spelt: label for spelt in spellings if (label := reader.label(spelt))}
        _refuse_beyond_the_year(sheet, reader, labels)
        years |= {label.year for label in labels.values() if not label.two_years}
        bare |= {label.number for spelt, label in labels.items() if not read_label(spelt)}
    if max(bare, default=0) == 13 and frequency != "weekly" and not source.date_format:
        raise UserError(
            f"{source.label}, column {sheets[0].date!r}: the labels count up to 13 in a year. "
            f"{THIRTEEN_PERIODS} If they are weeks, set `date_format: year_week` beside the path."
        )
    if years and fiscal.year is None and fiscal.month_end.month != 12:
        first, end = fiscal_year_starts(fiscal, [0, 1])
        examples = [f"fiscal {fiscal.number} as {first} to {end - 1}"]
        findings.add("assumed_fiscal_year", source.label, sheets[0].date, len(years), examples)
    return formatted


def _refuse_beyond_the_year(sheet: Sheet, reader: FiscalFormat, labels: dict[str, Label]) -> None:
    lacking = {spelt: label for spelt, label in labels.items() if reader.span(spelt) is None}
    if periods := [spelt for spelt, one in lacking.items() if (one.unit, one.number) == ("period", 13)]:
        raise UserError(f"{_holding(sheet, periods, 'a 13th period')}. {THIRTEEN_PERIODS}")
    if weeks := [spelt for spelt, one in lacking.items() if (one.unit, one.number) == ("week", 53)]:
        fiscal, near = reader.fiscal, reader.year(lacking[weeks[0]]) + np.arange(-6, 8)
        long = near[:-1][np.diff(fiscal_year_starts(fiscal, near)).astype(np.int64) > 364] + fiscal.number
        raise UserError(
            f"{_holding(sheet, weeks, 'a 53rd week')}, but by `year_end: {fiscal.rule}` the years that have "
            f"one are fiscal {' and '.join(map(str, long))}. Check `year_start`, `year_end` and `year` "
            "under `fiscal`."
        )
    if lacking:
        raise UserError(f"{_holding(sheet, list(lacking), 'labels that no fiscal year has')}. Correct them.")


def _holding(sheet: Sheet, spellings: list[str], what: str) -> str:
    """Return the start of an error message: the date column holds `what`, with one example."""
    rows = sheet.collect([sheet.date])
    rows = rows.filter(text(rows[sheet.date]).is_in(spellings))
    return f"{sheet.name}, column {sheet.date!r}, holds {what} ({sheet.examples(rows, sheet.date)[0]})"
