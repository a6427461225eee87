"""Periods: how long they are, and how they map to dates."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import LATEST, Fiscal
from shelfcast.core.errors import UserError

Instants = NDArray[np.datetime64]


@dataclass(frozen=True)
class Spans:
    """Stretches of time that matter at one frequency, counted in periods."""

    season: int
    year: int  # whole weeks for the finer frequencies, so that weekdays line up
    recent: int  # enough to tell a series' current level
    new_for: int
    retire_after: int


SPANS: dict[Frequency, Spans] = {
    "hourly": Spans(season=24, year=8736, recent=336, new_for=168, retire_after=8736),
    "daily": Spans(season=7, year=364, recent=56, new_for=28, retire_after=364),
    "weekly": Spans(season=52, year=52, recent=13, new_for=8, retire_after=52),
    "monthly": Spans(season=12, year=12, recent=12, new_for=3, retire_after=24),
    "quarterly": Spans(season=4, year=4, recent=4, new_for=2, retire_after=8),
}
_SECONDS = {"hourly": 3600, "daily": 86_400, "weekly": 604_800}
_MONTHS = {"monthly": 1, "quarterly": 3}


@dataclass(frozen=True)
class Calendar:
    """Maps between dates and period numbers. Period 0 is the one labelled `first`."""

    frequency: Frequency
    first: np.datetime64
    month_end: bool = False
    fiscal: Fiscal | None = None  # if set, fiscal periods replace calendar months

    def index(self, instants: ArrayLike) -> NDArray[np.int64]:
        """The period that each instant falls in."""
        if self.frequency in _SECONDS:
            elapsed = np.asarray(instants, "datetime64[s]") - self.first.astype("datetime64[s]")
            return elapsed.astype(np.int64) // _SECONDS[self.frequency]
        if fiscal := self.fiscal:
            passed = fiscal_periods(fiscal, instants) - fiscal_periods(fiscal, self.first)
            return passed // _MONTHS[self.frequency]
        months = np.asarray(instants).astype("datetime64[M]") - self.first.astype("datetime64[M]")
        return months.astype(np.int64) // _MONTHS[self.frequency]

    def labels(self, periods: ArrayLike) -> Instants:
        periods = np.asarray(periods, np.int64)
        first = self.first.astype("datetime64[s]")
        if self.frequency in _SECONDS:
            return first + (periods * _SECONDS[self.frequency]).astype("timedelta64[s]")
        if fiscal := self.fiscal:
            periods = fiscal_periods(fiscal, first) + periods * _MONTHS[self.frequency]
            return fiscal_starts(fiscal, periods).astype("datetime64[s]")
        first_month = first.astype("datetime64[M]")
        months = first_month + (periods * _MONTHS[self.frequency]).astype("timedelta64[M]")
        last_days = (months + 1).astype("datetime64[s]") - np.timedelta64(1, "D")
        return last_days if self.month_end else np.minimum(months + (first - first_month), last_days)

    def starts(self, periods: ArrayLike, labelled_by_end: bool) -> Instants:
        """The instant at which each period begins."""
        if not labelled_by_end:
            return self.labels(periods)
        return self.labels(np.subtract(periods, 1)) + np.timedelta64(
            1, "h" if self.frequency == "hourly" else "D"
        )

    def label(self, period: int) -> np.datetime64:
        return self.labels([period])[0]

    def text(self, period: int) -> str:
        return label_text(self.label(period), self.frequency)


def fiscal_year_starts(fiscal: Fiscal, years: ArrayLike) -> Instants:
    """Return the first day of each fiscal year, where year 0 begins at `year_start`."""
    months = np.datetime64(fiscal.month_end, "M") + 1 + 12 * np.asarray(years, np.int64)
    latest = months.astype("datetime64[D]") + LATEST[fiscal.rule]
    return latest - (latest - np.datetime64(fiscal.year_start)).astype(np.int64) % 7


def fiscal_starts(fiscal: Fiscal, periods: ArrayLike) -> Instants:
    """Return the first day of each fiscal period, where period 0 begins at `year_start`.

    A 53rd week belongs to its year's last period.
    """
    years, within = np.divmod(np.asarray(periods, np.int64), 12)
    return fiscal_year_starts(fiscal, years) + _days_before(fiscal)[within]


def fiscal_periods(fiscal: Fiscal, instants: ArrayLike) -> NDArray[np.int64]:
    """The period that each instant falls in, counted from `year_start`."""
    days = np.asarray(instants).astype("datetime64[D]")
    # A year starts within a week of its first month, so this is the right year or the one after it.
    months = (days + 7).astype("datetime64[M]") - np.datetime64(fiscal.month_end, "M") - 1
    years = months.astype(np.int64) // 12
    years = years - (days < fiscal_year_starts(fiscal, years))
    elapsed = (days - fiscal_year_starts(fiscal, years)).astype(np.int64)
    return 12 * years + np.searchsorted(_days_before(fiscal), elapsed, "right") - 1


def _days_before(fiscal: Fiscal) -> NDArray[np.int64]:
    return 7 * np.cumsum([0, *fiscal.weeks[:-1]])


def fiscal_days(fiscal: Fiscal, frequency: Frequency, labels: Instants) -> tuple[Instants, Instants]:
    """Each period's first day, and the day after its last."""
    periods = fiscal_periods(fiscal, labels)
    return fiscal_starts(fiscal, periods), fiscal_starts(fiscal, periods + _MONTHS[frequency])


def relative_lengths(fiscal: Fiscal | None, frequency: Frequency, labels: Instants) -> NDArray[np.float32]:
    """Return each fiscal period's length relative to the average. Without a fiscal calendar, all are 1."""
    if fiscal is None:
        return np.ones(len(labels), np.float32)
    first, end = fiscal_days(fiscal, frequency, labels)
    return ((end - first).astype(np.int64) * SPANS[frequency].year / 364).astype(np.float32)


def label_text(label: np.datetime64 | datetime, frequency: Frequency) -> str:
    """A label as it stands in messages and in the store's paths. Such texts sort by date."""
    return str(np.datetime64(label).astype("datetime64[m]" if frequency == "hourly" else "datetime64[D]"))


def parse_cutoff(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        raise UserError(
            f"The cutoff {text!r} is not a date. Write it as 2024-03-25, or 2024-03-25T14:00 for hourly data."
        ) from None
