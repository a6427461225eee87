"""Lay the sales' dates on a calendar and settle the cutoff."""

from dataclasses import dataclass
from datetime import datetime
from typing import get_args

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.config import Dataset, Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.config.sources import Weekday
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Calendar, Instants, label_text
from shelfcast.data.prepare.fiscal_timeline import fiscal_calendar, refuse_other_periods, whole_periods

_A_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    summed: bool  # the data is finer than the frequency
    length: int  # periods up to and including the cutoff
    partial_first: bool  # the data begins inside the first period
    partial_last: bool  # the data ends inside the period after the cutoff
    labelled_by_end: bool
    behind: int  # periods that had ended by the run's date but are not in the data
    beyond: int = 0  # complete periods that the data has after the cutoff

    def containing(self, instants: Instants) -> Indices:
        """The period in whose time each instant lies."""
        periods = self.calendar.index(instants)
        if self.labelled_by_end and not self.calendar.month_end:
            return periods + (self.calendar.labels(periods) < _coarsened(instants, self.calendar.frequency))
        return periods

    def share_outside(self, instants: Instants, after: bool) -> Floats:
        """The share of its period's days that lie before each instant's day, or `after` it.

        A month or a quarter is named by its first day or by its label, so those stand for all of it.
        """
        calendar, periods = self.calendar, self.containing(instants)
        if calendar.frequency in ("hourly", "daily"):
            return np.zeros(len(instants))
        first, end = (calendar.starts(periods + n, self.labelled_by_end) for n in (0, 1))
        days = instants.astype("datetime64[D]")
        shares = (end - (days + 1) if after else days - first) / (end - first)
        return shares * (calendar.frequency == "weekly" or (days != first) & ~self.is_label(instants))

    def is_label(self, instants: Instants) -> Flags:
        labels = self.calendar.labels(self.calendar.index(instants))
        return labels == _coarsened(instants, self.calendar.frequency)

    def periods(self, instants: Instants) -> Indices:
        """Each instant's period; -1 for a date that lies between the labels of unsummed data."""
        periods = self.calendar.index(instants)
        return periods if self.summed else np.where(self.is_label(instants), periods, -1)


def lay_out(
    instants: Instants, dataset: Dataset, cutoff: datetime | None, as_of: datetime | None
) -> Timeline:
    """Choose the calendar and the cutoff for these `instants`, which are distinct and sorted.

    Without a `cutoff`, it takes the last period that is complete both in the data and at `as_of`.
    """
    frequency, instants = dataset.frequency, instants.astype("datetime64[s]")
    # Later rows must not even decide how the earlier ones are read.
    limit = cutoff or as_of
    seen = instants if limit is None else instants[_coarsened(instants, frequency) <= np.datetime64(limit)]
    if limit and not len(seen):
        raise UserError(
            f"There are no sales up to {label_text(limit, frequency)}: they begin on "
            f"{label_text(instants[0], frequency)}. Choose a later cutoff."
        )
    fiscal = dataset.fiscal_periods
    own = own_calendar(seen, frequency, fiscal)
    calendar = own or _summing_calendar(seen[0], dataset)
    last = int(calendar.index(instants[-1:])[0])
    partial_first = partial_last = False
    if own is None:
        if fiscal and (whole := whole_periods(seen, frequency, fiscal)):
            before, after = whole.labels([-1, whole.index(instants[-1:])[0] + 1])
        else:
            refuse_other_periods(seen, dataset)
            before, after = _expected_beyond(seen, instants[-1], frequency, by_month=not fiscal)
        partial_first, partial_last = bool(before >= calendar.first), bool(after < calendar.label(last + 1))
    complete, behind = last - partial_last, 0
    by_end = calendar.month_end or (own is not None and not fiscal and dataset.sales.date_marks == "end")

    if cutoff is not None:
        period = _cutoff_period(calendar, cutoff, complete)
    elif as_of is not None:
        ended = _last_ended(calendar, as_of, by_end)
        period, behind = min(complete, ended), max(ended - complete, 0)
    else:
        period = complete
    if period < 0:
        raise UserError(
            f"The sales hold no complete {frequency} period. Export more history, or choose a later date."
        )
    return Timeline(
        calendar,
        own is None,
        period + 1,
        partial_first,
        partial_last and period == complete,
        by_end,
        behind,
        complete - period,
    )


def later_periods(timeline: Timeline, instants: Instants, rows: Indices, now: datetime) -> int:
    """How many periods of sales follow the cutoff. `rows` counts the rows at each of the `instants`.

    A few stray rows are no such period, and neither is one that has not ended by `now`.
    """
    length, ended = timeline.length, _last_ended(timeline.calendar, now, timeline.labelled_by_end)
    counts = np.bincount(timeline.containing(instants).clip(0), rows)
    later = counts[length : min(length + timeline.beyond, ended + 1)]
    return int(np.count_nonzero(later > np.median(counts[:length][-8:]) / 2))


def _coarsened(instants: Instants, frequency: Frequency) -> Instants:
    return instants.astype("datetime64[h]" if frequency == "hourly" else "datetime64[D]")


def own_calendar(instants: Instants, frequency: Frequency, fiscal: Fiscal | None = None) -> Calendar | None:
    """The calendar that the `instants` label, if the data is already at the `frequency`; otherwise None."""
    marks = _coarsened(instants, frequency)
    if len(np.unique(instants - marks)) > 1:
        return None
    if fiscal:
        calendar = fiscal_calendar(frequency, fiscal, marks[0])
        return calendar if (calendar.labels(calendar.index(marks)) == marks).all() else None
    for month_end in (True, False) if frequency in ("monthly", "quarterly") else (False,):
        calendar = Calendar(frequency, marks[0], month_end)
        if (calendar.labels(calendar.index(marks)) == marks).all():
            return calendar
    return None


def _summing_calendar(first: np.datetime64, dataset: Dataset) -> Calendar:
    if dataset.fiscal_periods:
        return fiscal_calendar(dataset.frequency, dataset.fiscal_periods, first)
    week_start = _A_MONDAY + get_args(Weekday).index(dataset.week_start)
    epoch = Calendar(
        dataset.frequency, week_start if dataset.frequency == "weekly" else np.datetime64(0, "D")
    )
    return Calendar(dataset.frequency, epoch.label(epoch.index([first])[0]))


def _expected_beyond(
    seen: Instants, last: np.datetime64, frequency: Frequency, by_month: bool
) -> tuple[np.datetime64, np.datetime64]:
    """When we would expect the row before the first one and the row after the last one.

    A week is not unfinished for lack of a Sunday if the shops never open on Sundays.
    """
    months = seen.astype("datetime64[M]")
    if by_month and frequency in ("monthly", "quarterly") and len(np.unique(months)) == len(seen):
        return months[0] - 1, last.astype("datetime64[M]") + 1
    timed = len(np.unique(seen - seen.astype("datetime64[D]"))) > 1
    unit, per_week = ("m", 10_080) if frequency == "hourly" else ("h", 168) if timed else ("D", 7)
    slots = np.unique(seen.astype(f"datetime64[{unit}]").astype(np.int64))
    first, final = slots[0], last.astype(f"datetime64[{unit}]").astype(np.int64)
    chances = np.bincount(np.arange(first, slots[-1] + 1) % per_week, minlength=per_week)
    # A slot of the week that the data is too short to show counts as trading time.
    usual = np.bincount(slots % per_week, minlength=per_week) >= (0.9 if timed else 0.6) * chances
    if not usual.any():
        usual[:] = True
    steps = np.arange(1, per_week + 1)
    before = first - steps[usual[(first - steps) % per_week].argmax()]
    after = final + steps[usual[(final + steps) % per_week].argmax()]
    return np.datetime64(int(before), unit), np.datetime64(int(after), unit)  # type: ignore[call-overload]


def _cutoff_period(calendar: Calendar, cutoff: datetime, complete: int) -> int:
    instant, wanted = np.datetime64(cutoff), label_text(cutoff, calendar.frequency)
    period = int(calendar.index([instant])[0])
    if period > complete:
        raise UserError(
            f"The cutoff {wanted} is after the last complete period in the sales, "
            f"{calendar.text(complete)}. Use that cutoff, or bring the sales up to date."
        )
    if calendar.text(period) != wanted:
        earlier = period - int(calendar.label(period) > instant)
        near = [calendar.text(p) for p in (earlier, earlier + 1) if 0 <= p <= complete]
        raise UserError(
            f"The cutoff {wanted} is not the label of a {calendar.frequency} period. Use {' or '.join(near)}."
        )
    return period


def _last_ended(calendar: Calendar, as_of: datetime, labelled_by_end: bool) -> int:
    instant = _coarsened(np.array([as_of], "datetime64[s]"), calendar.frequency)
    period = int(calendar.index(instant)[0])
    if labelled_by_end:
        return period - int(calendar.label(period) >= instant[0])
    return period - 1 - int(calendar.label(period) > instant[0])
