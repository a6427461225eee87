"""Choose the frequency and the horizon from the dates."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.data.draft.columns import Column
from shelfcast.data.draft.draft import Draft
from shelfcast.data.prepare.timeline import own_calendar
from shelfcast.data.read.values.dates import DateFormat

HORIZONS = {"hourly": 48, "daily": 28, "weekly": 6, "monthly": 6, "quarterly": 4}
_DAYS = {"hourly": 1 / 24, "daily": 1, "weekly": 7, "monthly": 30.4, "quarterly": 91.3}
_COARSE: tuple[Frequency, ...] = ("quarterly", "monthly", "weekly")


def choose_frequency(instants: pl.Series, series: int | None, stated: Frequency | None, draft: Draft) -> None:
    """Set the draft's frequency and horizon.

    `series` is the number of series, or None if each has a value for every date.
    """
    distinct = instants.drop_nulls().unique().sort().to_numpy()
    frequencies: tuple[Frequency, ...] = (*_COARSE, "daily", "hourly")
    own = next((frequency for frequency in frequencies if own_calendar(distinct, frequency)), None)
    days = (distinct[-1] - distinct[0]) / np.timedelta64(1, "D") + 1
    lines_a_day = np.inf if series is None else len(instants) / series / days
    if stated:
        draft.frequency = stated
    elif own and (own in _COARSE or lines_a_day >= (2 if own == "hourly" else 0.3)):
        draft.frequency = own
    else:
        apart = np.diff(distinct).min() / np.timedelta64(1, "D")
        busy = apart <= 1 and (days < 60 or lines_a_day >= 0.3)
        slow = apart > 7 or (lines_a_day < 0.02 and days >= 700)
        draft.frequency = "daily" if busy else "monthly" if slow else "weekly"
        draft.doubt("frequency", "The rows look like single sales, so any frequency would do.")
    periods = days / _DAYS[draft.frequency] + 1
    draft.horizon = int(np.clip(periods / 3, 1, HORIZONS[draft.frequency]))


def most_regular(dates: Column) -> Column:
    """If the date order is ambiguous, prefer the one that gives regular quarters, months or weeks."""
    for frequency, order in itertools.product(_COARSE, dates.orders):
        instants = DateFormat(order)(dates.values)
        if own_calendar(instants.drop_nulls().unique().sort().to_numpy(), frequency):
            return replace(dates, instants=instants)
    return dates
