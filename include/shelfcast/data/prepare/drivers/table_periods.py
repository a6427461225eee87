"""Work out which periods each date of a driver table covers, however coarse or fine its dates are."""

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.fiscal_timeline import fiscal_calendar, whole_periods
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values
from shelfcast.data.prepare.timeline import Timeline, own_calendar
from shelfcast.data.read.dataset_sheets import DriverSheet
from shelfcast.data.read.fiscal_dates import FiscalFormat
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import text

_FINE_TO_COARSE: tuple[Frequency, ...] = ("hourly", "daily", "weekly", "monthly", "quarterly")
_SECOND, _DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
_LONG = _FINE_TO_COARSE[-2:]
_HAS_DAY = r"\d\D+\d+\D+\d|^\d{8}$|^\d\d?\W*[^\W\d]{3,}\W*\d"
_SHIFT = 13 * _DAY  # no fiscal period's edge lies further from its month's


def covered_periods(table: DriverSheet, timeline: Timeline, values: Values) -> tuple[pl.DataFrame, pl.Series]:
    """Each PERIOD that each INSTANT of the table covers; and the instants that fit no period."""
    sheet = table.sheet
    spellings = sheet.distinct([sheet.date])[sheet.date]
    instants = sheet.instants(spellings).drop_nulls().unique().sort()
    first = last = instants.to_numpy()
    off_calendar = instants.clear()
    if table.spans is not None:
        ends = instants.to_frame("first").join(table.spans, on="first", maintain_order="left")["last"]
        last = ends.to_numpy() + _DAY - _SECOND
    elif (labelled := _label_ends(sheet, spellings)) is not None:
        last = labelled
    elif frequency := table.source.frequency or _coarser_frequency(table, first, timeline, values):
        first, last = _covered(instants, frequency, table.source.date_marks, values.dataset.fiscal)
        if timeline.calendar.fiscal and frequency in _LONG:  # a month stands for the period of its name
            first, last = first + _SHIFT, last - _SHIFT
    elif not timeline.summed and _means_whole_periods(table, first, timeline, values):
        off_calendar = instants.filter(pl.Series(~timeline.is_label(first)))
    ranges = pl.int_ranges(
        pl.Series(timeline.containing(first)), pl.Series(timeline.containing(last) + 1), eager=True
    )
    return pl.DataFrame({INSTANT: instants, PERIOD: ranges}).explode(PERIOD), off_calendar


def _label_ends(sheet: Sheet, spellings: pl.Series) -> Instants | None:
    """The end of each distinct instant's fiscal label, in order. None unless the dates are such labels."""
    if not isinstance(sheet.instants, FiscalFormat) or not (ends := sheet.instants.ends(spellings)).count():
        return None
    spans = pl.DataFrame({"first": sheet.instants(spellings), "last": ends}).drop_nulls("first")
    spans = spans.group_by("first").agg(pl.coalesce("last", "first").max().alias("last"))
    return spans.sort("first")["last"].to_numpy()


def _means_whole_periods(table: DriverSheet, instants: Instants, timeline: Timeline, values: Values) -> bool:
    """Whether each date stands for a period. A single day, such as a holiday, may lie anywhere in one."""
    if table.source is values.dataset.plan:
        return len(np.unique(timeline.containing(instants))) == len(instants)
    return _steps_regularly(table, instants, timeline.calendar.frequency)


def _steps_regularly(
    table: DriverSheet, instants: Instants, frequency: Frequency, fiscal: Fiscal | None = None
) -> bool:
    """Whether the dates are one period apart.

    Christmas and New Year are a week apart too, so it takes several such steps, or a column name like "week".
    """
    calendar = own_calendar(instants, frequency) if len(instants) else None
    if fiscal and frequency in _LONG and len(instants):
        calendar = own_calendar(instants, frequency, fiscal) or calendar
    if calendar is None:
        return False
    steps = np.diff(calendar.index(instants))
    return frequency.removesuffix("ly") in table.sheet.date.lower() or (
        len(steps) > 2 and np.median(steps) == 1
    )


def _coarser_frequency(
    table: DriverSheet, instants: Instants, timeline: Timeline, values: Values
) -> Frequency | None:
    """The table's own frequency, if its dates step regularly and more widely than the sales' periods."""
    coarser = _FINE_TO_COARSE[_FINE_TO_COARSE.index(timeline.calendar.frequency) + 1 :]
    # Calendar months are not the sales' periods either, if those are fiscal.
    months = timeline.calendar.fiscal and len(instants) > 1 and not timeline.is_label(instants).all()
    for frequency in reversed(_LONG if months else coarser):
        if _steps_regularly(table, instants, frequency, values.dataset.fiscal):
            sheet, examples = table.sheet, [f"{str(instants[0])[:10]} as {frequency}"]
            unclear = frequency in coarser and _may_be_single_days(sheet, frequency, values)
            values.findings.add(
                "unclear_span" if unclear else "assumed_frequency",
                sheet.name,
                sheet.date,
                len(instants),
                examples,
            )
            return frequency
    whole_days = (instants == instants.astype("datetime64[D]")).all()
    return "daily" if "daily" in coarser and whole_days else None


def _may_be_single_days(sheet: Sheet, frequency: Frequency, values: Values) -> bool:
    """Whether evenly spaced dates could as well be every Saturday's promotion, or every payday.

    A table of whole weeks or months shows itself by its dates' name or form, or by values that change.
    """
    spelt = text(sheet.distinct([sheet.date])[sheet.date])
    if frequency.removesuffix("ly") in sheet.date.lower() or not spelt.str.contains(_HAS_DAY).all():
        return False
    drivers = [one for one in values.dataset.drivers.columns if one in sheet.schema]
    keys = [one for one in values.dataset.keys if one in sheet.schema]
    rows = pl.concat(
        one.select(*keys, *drivers).unique() for one in sheet.batches([*keys, *drivers])
    ).unique()
    return rows.height == (rows.n_unique(keys) if keys else 1)


def _covered(
    instants: pl.Series, frequency: Frequency, marks: str, fiscal: Fiscal | None
) -> tuple[Instants, Instants]:
    """The first and last second of the period that each instant labels."""
    if fiscal and frequency in _LONG and len(instants):
        days = instants.to_numpy()
        if whole_periods(days, frequency, fiscal) or (
            marks == "end" and whole_periods(days + _DAY, frequency, fiscal)
        ):
            calendar = fiscal_calendar(frequency, fiscal, days[0])
            periods = calendar.index(days)
            return calendar.labels(periods), calendar.labels(periods + 1) - _SECOND
    length = {"hourly": "1h", "daily": "1d", "weekly": "1w", "monthly": "1mo", "quarterly": "1q"}[frequency]
    month_ends = frequency in ("monthly", "quarterly") and (instants == instants.dt.month_end()).all()
    if month_ends or (marks == "end" and frequency != "hourly"):
        after = instants.dt.offset_by("1d")
        return after.dt.offset_by(f"-{length}").to_numpy(), after.to_numpy() - _SECOND
    return instants.to_numpy(), instants.dt.offset_by(length).to_numpy() - _SECOND


def is_by_day(periods: pl.DataFrame, timeline: Timeline) -> bool:
    """Whether a table with these `covered_periods` has single days, while the periods are longer."""
    calendar, instants = timeline.calendar, periods[INSTANT].to_numpy()
    if not timeline.summed or timeline.is_label(instants).all():
        return False
    # Fiscal periods may be dated by their last days.
    return not (calendar.fiscal and whole_periods(instants, calendar.frequency, calendar.fiscal))
