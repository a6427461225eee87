"""Lay an outside forecast's dates on our periods. Finer ones add up to a period; others are refused."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.config import Frequency
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Calendar, Instants, label_text
from shelfcast.data.prepare.drivers.table_periods import covered_periods
from shelfcast.data.prepare.rows import INSTANT, Values
from shelfcast.data.prepare.timeline import Timeline, own_calendar
from shelfcast.data.read.dataset_sheets import DriverSheet

_FINE_TO_COARSE: tuple[Frequency, ...] = get_args(Frequency)
_PER_WEEK = {"hourly": 168, "daily": 7}


@dataclass(frozen=True)
class Dates:
    instants: Instants  # the source's distinct dates, in order
    periods: Indices  # the period of each
    parts: Indices  # for each, how many dates make up its whole period


def lay_dates(tables: list[DriverSheet], timeline: Timeline, values: Values) -> Dates:
    found = (one.sheet.instants(one.sheet.distinct([one.sheet.date])[one.sheet.date]) for one in tables)
    instants = pl.concat(found).drop_nulls().unique().sort().to_numpy()
    periods, source, ours = timeline.containing(instants), tables[0].source, timeline.calendar.frequency
    whole = Dates(instants, periods, np.ones(len(instants), np.int64))
    if not len(instants):
        return whole
    calendar = _calendar(instants, tables[0], values)
    marked_alike = source.date_marks == "start" or timeline.labelled_by_end
    if calendar.frequency == ours and marked_alike and timeline.is_label(instants).all():
        return whole
    if _FINE_TO_COARSE.index(calendar.frequency) > _FINE_TO_COARSE.index(ours):
        raise UserError(
            f"{source.label}: its forecasts are {calendar.frequency}, and cannot be split into {ours} ones. "
            f"To compare them, make a run with `frequency: {calendar.frequency}`. If each date stands for a "
            "shorter period, say which with `frequency` beside the path."
        )
    stated = source.model_copy(update={"frequency": calendar.frequency})
    for table in tables:
        covered = covered_periods(replace(table, source=stated), timeline, values)[0][INSTANT]
        if len(across := covered.filter(covered.is_duplicated())):
            raise UserError(
                f"{table.sheet.name}: the {calendar.frequency} forecast for "
                f"{label_text(across[0], calendar.frequency)} lies in more than one {ours} period of the "
                "sales. Date it as the sales are dated, or give it by day. If a date is the last day of its "
                "period, set `date_marks: end` beside the path."
            )
    if calendar.frequency == ours:
        return whole
    return Dates(instants, periods, _parts(calendar, instants, timeline))


def _calendar(instants: Instants, table: DriverSheet, values: Values) -> Calendar:
    """The coarsest calendar that the dates step through, unless the source states its `frequency`."""
    dataset, stated, fitting = values.dataset, table.source.frequency, []
    for frequency in [stated] if stated else reversed(_FINE_TO_COARSE):
        fiscal = dataset.fiscal if frequency in ("monthly", "quarterly") else None
        if calendar := own_calendar(instants, frequency, fiscal) or own_calendar(instants, frequency):
            if frequency == dataset.frequency or (np.diff(calendar.index(instants)) == 1).any():
                return calendar
            fitting += [calendar] * (frequency in (stated, *_PER_WEEK))
    if not fitting:
        raise UserError(
            f"{table.source.label}: its dates are not those of {stated or 'regular'} periods. Give each "
            "period one date, or correct `frequency` beside the path."
        )
    return fitting[0]


def _parts(calendar: Calendar, instants: Instants, timeline: Timeline) -> Indices:
    """A weekday or an hour of the week that two weeks or more of dates never have counts as closed."""
    own, periods = calendar.index(instants), timeline.containing(instants)
    margin = 93 * 24 if calendar.frequency == "hourly" else 93 if calendar.frequency == "daily" else 14
    steps = np.arange(own[0] - margin, own[-1] + margin + 1)  # a quarter to either side
    if (week := _PER_WEEK.get(calendar.frequency)) and own[-1] - own[0] >= 2 * week - 2:
        steps = steps[np.isin(steps % week, own % week)]
    expected = timeline.containing(calendar.labels(steps))
    return np.searchsorted(expected, periods, "right") - np.searchsorted(expected, periods)
