"""Dates that can be read, but whose column shows that they would be read wrongly."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.config.sources import Sales, SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Instants
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.dates import INSTANT, DateFormat, days_of
from shelfcast.data.read.values.days import named_month
from shelfcast.data.read.values.text import text
from shelfcast.data.read.values.zones import day_in_doubt, zone_of_midnights

_SAMPLE = 20_000
_TEN_DIGITS = "%y%m%d%H%M", "%d%m%Y%H", "%m%d%Y%H"


def refuse_yearless(
    sheets: Sequence[Sheet], days: Sequence[str], source: SourceWithDates, frequency: Frequency | None
) -> None:
    """Excel shows 15 January as 15-Jan or Jan-15, which would be read as January 2015."""
    months = {day: month for day in days if not re.search(r"\d{3}", day) and (month := named_month(day))}
    numbers = {month.year % 100 for month in months.values()}
    if not months or not numbers <= set(range(1, 32)):
        return
    gaps = np.diff(sorted({12 * month.year + month.month for month in months.values()}))
    years, regular = max(numbers) - min(numbers) + 1, set(gaps) in ({1}, {3})
    # Read as months, days scatter over the years, and a year of days fills all 31.
    dense = (regular or gaps.sum() <= 2 * len(gaps)) and years < 31
    if any(re.match(r"\d", day) or re.search(r"\d[a-z]", day) for day in months):
        sure = dense and regular and len(months) > 2 and years > 1  # the number steps up at New Year
    elif isinstance(source, Sales):
        sure = dense and numbers != {1}
    else:
        sure = dense or years <= 5  # a plan may name only a few months
    if not sure or (isinstance(source, Sales) and frequency in ("hourly", "daily", "weekly")):
        raise UserError(
            f"{_first(sheets, min(months))}: the dates may be days without a year. Export them with the "
            "year. If the number is the year, set `date_format: year_month` beside the path."
        )


def refuse_false_unix_times(sheets: Sequence[Sheet], days: Sequence[str]) -> None:
    """Any ten digits are a Unix time, but hardly any Unix time fits the pattern of a date and an hour."""
    digits = pl.Series([day for day in days if len(day) == 10 and day.isdecimal()][:200], dtype=pl.String)
    if len(digits) < 5 or DateFormat("%Y%m%d%H")(digits).count() > len(digits) / 2:
        return
    years = {pattern: DateFormat(pattern)(digits).dt.year().fill_null(0) for pattern in _TEN_DIGITS}
    if fitting := [pattern for pattern, read in years.items() if read.is_between(1990, 2069).all()]:
        settings = " or ".join(f'`date_format: "{pattern}"`' for pattern in fitting)
        raise UserError(
            f"{_first(sheets, digits[0])}: the digits are dates with a time of day, in an order that is not "
            f"known. Beside the path, set {settings}."
        )


def strays(own: Instants, others: Instants) -> bool:
    """Whether some of the days `own` lie off the weekday of the `others`, or far outside their time."""
    if len(others) < 3:
        return False
    weekdays = {*(others.astype(np.int64) % 7)}
    if len(weekdays) == 1 and not {*(own.astype(np.int64) % 7)} <= weekdays:
        return True
    reach = max(2 * np.median(np.diff(others)), np.timedelta64(14, "D"))
    every = np.union1d(others, own)
    beyond = (every[:-1] >= others[-1]) | (every[1:] <= others[0])
    return bool((np.diff(every)[beyond] > reach).any())


def with_shops_zone(
    sheets: Sequence[Sheet],
    columns: Sequence[pl.Series],
    formats: Sequence[DateFormat],
    frequency: Frequency | None,
    findings: Findings,
) -> list[DateFormat]:
    """Without a `timezone`, the days would be those of UTC. `columns` has each sheet's distinct dates."""
    found = [_in_utc(values, one) for values, one in zip(columns, formats, strict=True)]
    times = pl.concat([pl.Series(dtype=INSTANT), *found]).unique().sort()
    if times.is_empty():
        return list(formats)
    sheet, own = next((sheet, own) for sheet, own in zip(sheets, found, strict=True) if len(own))
    example = f"{own[0]} UTC"
    if zone := zone_of_midnights(times):
        read = f"{example} as {DateFormat(None, zone)(own.head(1).dt.replace_time_zone('UTC'))[0].date()}"
        findings.add("assumed_timezone", sheet.name, sheet.date, len(times), [read])
        # Times with an offset of their own keep their clock.
        return [
            replace(one, timezone=zone) if len(own) else one for one, own in zip(formats, found, strict=True)
        ]
    if frequency != "hourly" and (doubt := day_in_doubt(times)):
        raise UserError(
            f"{sheet.name}, column {sheet.date!r}: the times are in UTC, and {doubt} ({example}). Beside its "
            "path, set `timezone` to the shops' zone, such as Europe/Rome, or to UTC if these are their days."
        )
    return list(formats)


def _in_utc(values: pl.Series, plain: DateFormat) -> pl.Series:
    """A sample of the times, if they are all on the clock of UTC and say so."""
    if not values.dtype.is_temporal():  # plain days are ruled out without reading them
        values = values.filter(values.cast(pl.String).str.contains(r":|\d{9}|\dT\d"))
    if values.is_empty():
        return pl.Series(dtype=INSTANT)
    values = values.sort().sample(min(len(values), _SAMPLE), seed=0)
    clock = plain(values).alias("")
    ahead = replace(plain, timezone="Etc/GMT-1")(values) - clock
    # Placeholders, such as 9999-12-31, have no zone.
    real = clock.dt.year().is_between(1971, 2099).fill_null(False)
    stated = real & (ahead != timedelta(0))
    return (
        clock.filter(stated).sort() if (ahead.filter(stated) == timedelta(hours=1)).all() else clock.clear()
    )


def _first(sheets: Sequence[Sheet], day: str) -> str:
    """The start of a message: where the `day` first stands."""
    for sheet in (sheet for sheet in sheets if not sheet.schema[sheet.date].is_temporal()):
        rows = sheet.collect([sheet.date])
        if (rows := rows.filter(days_of(text(rows[sheet.date])) == day)).height:
            return f"{sheet.name}, column {sheet.date!r} ({sheet.examples(rows, sheet.date)[0]})"
    raise AssertionError(day)
