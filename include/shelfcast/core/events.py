"""The events that may affect sales: built-in ones such as Easter, public holidays, and the user's own."""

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
_DRIFT = 2  # a holiday is part of an event only if the gap between them varies by at most this many days


@dataclass(frozen=True)
class Event:
    name: str
    starts: Instants  # the first day of each occurrence, in order
    before: int  # `before` and `after` are the days around the event in which it may affect sales
    after: int
    days: int = 1
    listed: bool = False  # listed in the dataset file, so its effect is assumed to be real

    @property
    def fixed(self) -> bool:
        """Whether it falls on the same date every year, or every month."""
        months = self.starts.astype("datetime64[M]")
        days, gaps = self.starts - months, np.diff(months).astype(np.int64)
        return len(days) > 1 and bool((days == days[0]).all() and ((gaps == 1).all() or (gaps == 12).all()))

    def covers(self, other: "Event") -> bool:
        """Whether `other` always falls at about the same place in this event, like Good Friday in Easter."""
        if not len(self.starts):
            return False
        gaps = (other.starts[:, None] - self.starts).astype(np.int64)
        gaps = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(1)]
        gaps = gaps[np.abs(gaps) < 180]
        inside = (gaps >= -self.before) & (gaps < self.days + self.after)
        return bool(len(gaps) and inside.all() and np.ptp(gaps) <= _DRIFT)


def events(places: tuple[str, ...], own: Sequence[OwnEvent], years: range) -> list[Event]:
    """Return all events. The user's come first, so that they take the effect when two events coincide."""
    return [*(_listed(one, years) for one in own), *_public(places, years)]


def _listed(own: OwnEvent, years: range) -> Event:
    starts = _days(own.dates or (date.fromisoformat(f"{year:04}-{own.every}") for year in years))
    # Limit `before` and `after`, so that a third of the gap between occurrences remains as a baseline.
    room = (int(np.diff(starts.astype(np.int64)).min(initial=10**6)) - own.days) // 3
    return Event(own.name, starts, min(own.before, room), min(own.after, room), own.days, listed=True)


@functools.cache
def _public(places: tuple[str, ...], years: range) -> list[Event]:
    def every(month: int, day: int) -> Instants:
        return _days(date(year, month, day) for year in years)

    # The date varies by country, so try the user's countries first and fall back on Saudi Arabia.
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
    """Return the start dates of the holiday `name`, from the first of the `places` that observes it."""
    kept = ([day for day, one in english_holidays(place, years) if one.startswith(name)] for place in places)
    return _first_days(next(filter(None, kept), []))


def _first_days(days: Iterable[date]) -> Instants:
    """Return the first day of each run of days, where a gap of more than a week starts a new run."""
    ordered = _days(days)
    return ordered[np.diff(ordered.astype(np.int64), prepend=-(10**9)) > 7]


def _days(days: Iterable[date]) -> Instants:
    return np.unique(np.array(list(days), "datetime64[D]"))
