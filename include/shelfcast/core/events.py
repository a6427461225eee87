"""The events that may move sales: the widely kept ones, a country's holidays, and the user's own."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from shelfcast.core.config.countries import english_holidays
from shelfcast.core.config.events import OwnEvent
from shelfcast.core.periods import Instants

_RAMADAN = 30  # days
_DRIFT = 2  # days by which a holiday may vary against an event, and still be a part of it


@dataclass(frozen=True)
class Event:
    name: str
    starts: Instants  # the first day of each occurrence, in order
    before: int  # days in which it may move sales
    after: int
    days: int = 1
    listed: bool = False  # by the user, who vouches that it is real

    @property
    def fixed(self) -> bool:
        """Whether it falls on the same date every year, or every month."""
        months = self.starts.astype("datetime64[M]")
        days, gaps = self.starts - months, np.diff(months).astype(np.int64)
        return len(days) > 1 and bool((days == days[0]).all() and ((gaps == 1).all() or (gaps == 12).all()))

    def covers(self, other: "Event") -> bool:
        """As Easter covers Good Friday."""
        if not len(self.starts):
            return False
        gaps = (other.starts[:, None] - self.starts).astype(np.int64)
        gaps = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(1)]
        gaps = gaps[np.abs(gaps) < 180]
        inside = (gaps >= -self.before) & (gaps < self.days + self.after)
        return bool(len(gaps) and inside.all() and np.ptp(gaps) <= _DRIFT)


def events(places: tuple[str, ...], own: Sequence[OwnEvent], years: range) -> list[Event]:
    """The user's come first, so that theirs get the credit where two coincide."""
    return [*(_listed(one, years) for one in own), *_public(places, years)]


def _listed(own: OwnEvent, years: range) -> Event:
    starts = _days(own.dates or (date.fromisoformat(f"{year:04}-{own.every}") for year in years))
    # Occurrences that lie close keep a third of the days between them free, to be set against.
    room = (int(np.diff(starts.astype(np.int64)).min(initial=10**6)) - own.days) // 3
    return Event(own.name, starts, min(own.before, room), min(own.after, room), own.days, listed=True)


@functools.cache
def _public(places: tuple[str, ...], years: range) -> list[Event]:
    def every(month: int, day: int) -> Instants:
        return _days(date(year, month, day) for year in years)

    # Countries sight the new moon on different days, so the user's own are asked first.
    end_of_ramadan = _named((*places, "SA"), years, "Eid al-Fitr")
    found = [
        Event("Christmas", every(12, 25), 21, 14),
        Event("Easter", _days(map(easter, years)), 28, 7),
        Event("Black Friday", _days(map(_black_friday, years)), 7, 7),
        Event("Valentine's Day", every(2, 14), 7, 0),
        Event("Halloween", every(10, 31), 14, 7),
        Event("Lunar new year", _named(("SG",), years, "Chinese New Year"), 14, 14),
        Event("Ramadan", end_of_ramadan - _RAMADAN, 7, 7, _RAMADAN),
    ]
    for place in places:
        for holiday in _holidays(place, years):
            if not any(one.covers(holiday) for one in found):
                found.append(holiday)
    firsts = _days(date(year, month, 1) for year in years for month in range(1, 13))
    return [*found, Event("First of the month", firsts, 0, 6)]


def _black_friday(year: int) -> date:
    """The day after the fourth Thursday of November."""
    return date(year, 11, 23) + timedelta((4 - date(year, 11, 23).weekday()) % 7)


def _holidays(place: str, years: range) -> Iterator[Event]:
    by_name = defaultdict(list)
    for day, name in english_holidays(place, years):
        by_name[re.sub(r" \(.*estimated\)", "", name)].append(day)
    for name, days in by_name.items():
        event = Event(name, _first_days(days), 7, 7)
        if 1 < len(event.starts) <= 2 * len(years):  # some calendars name every Sunday
            yield replace(event, days=round(len(days) / len(event.starts)))


def _named(places: Sequence[str], years: range, name: str) -> Instants:
    """From the first of the `places` that keeps it."""
    kept = ([day for day, one in english_holidays(place, years) if one.startswith(name)] for place in places)
    return _first_days(next(filter(None, kept), []))


def _first_days(days: Iterable[date]) -> Instants:
    """Of each run of days that lie within a week of each other."""
    ordered = _days(days)
    return ordered[np.diff(ordered.astype(np.int64), prepend=-(10**9)) > 7]


def _days(days: Iterable[date]) -> Instants:
    return np.unique(np.array(list(days), "datetime64[D]"))
