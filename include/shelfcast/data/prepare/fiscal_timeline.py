"""How the sales' dates lie in a fiscal calendar."""

from dataclasses import replace

import numpy as np

from shelfcast.core.config import Dataset, Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Calendar, Instants, fiscal_periods, fiscal_starts, fiscal_year_starts
from shelfcast.data.read.findings import Findings

_SHORTEST = np.timedelta64(28, "D")  # of a period
_GRAINS: tuple[Frequency, ...] = ("quarterly", "monthly")


def fiscal_calendar(frequency: Frequency, fiscal: Fiscal, first: np.datetime64) -> Calendar:
    """A fiscal calendar that begins with the period which holds the instant `first`."""
    years = Calendar(frequency, np.datetime64(fiscal.year_start), fiscal=fiscal)
    return replace(years, first=years.label(years.index([first])[0]))


def whole_periods(instants: Instants, frequency: Frequency, fiscal: Fiscal) -> Calendar | None:
    """The calendar of periods or quarters, if all `instants` are their first days, or all their last."""
    days = instants.astype("datetime64[D]")
    for grain in _GRAINS[_GRAINS.index(frequency) :]:
        calendar = fiscal_calendar(grain, fiscal, days[0])
        # One last day alone is more likely a single day's sales.
        for edges in (days, days + 1) if days[0] < days[-1] else (days,):
            if (calendar.labels(calendar.index(edges)) == edges).all():
                return calendar
    return None


def refuse_other_periods(instants: Instants, dataset: Dataset) -> None:
    """Sales by calendar month, or by another fiscal calendar, would silently land in the wrong periods."""
    fiscal, days = dataset.fiscal_periods, np.unique(instants.astype("datetime64[D]"))
    if fiscal is None or len(days) < 3 or np.diff(days).min() < _SHORTEST - 7:
        return
    periods = fiscal_periods(fiscal, days)
    first, last = fiscal_starts(fiscal, periods), fiscal_starts(fiscal, periods + 1) - 1
    stray = min(np.flatnonzero(days != first), np.flatnonzero(days != last), key=len)
    for n in stray[:1]:
        raise UserError(
            f"{dataset.sales.label}, column {dataset.sales.date!r}: the dates are whole periods apart, but "
            f"not those of `fiscal`: {days[n]} lies in period {periods[n] % 12 + 1}, which runs from "
            f"{first[n]} to {last[n]}. Check `pattern`, `year_start` and `year_end` there. If these are "
            "calendar months, remove `fiscal`."
        )


def notice_assumed_year_end(dataset: Dataset, dates: Instants, findings: Findings) -> None:
    """Report the years whose start depends on the `year_end` rule, if the dataset does not state it.

    `dates` label the first period of the history and the last of the horizon.
    """
    fiscal = dataset.fiscal
    if fiscal is None or fiscal.year_end or len(fiscal.fitting_rules) == 1:
        return
    periods, other = fiscal_periods(fiscal, dates), fiscal.model_copy(update={"year_end": "last"})
    # The next year's start counts once the last period, or quarter, of a year is reached.
    reach = 3 if dataset.frequency == "quarterly" else 1
    years = np.arange(periods[0] // 12, (periods[1] + reach) // 12 + 1)
    pairs = zip(fiscal_year_starts(fiscal, years), fiscal_year_starts(other, years), strict=True)
    examples = [f"{ours} by `nearest`, {theirs} by `last`" for ours, theirs in pairs if ours != theirs]
    findings.add("assumed_year_end", "fiscal", None, len(examples), examples)
