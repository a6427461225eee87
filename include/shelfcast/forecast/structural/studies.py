"""Lay out the event studies: the periods that each event covers, and those that it is compared with.

The comparison periods, just before and just after each occurrence, are called its "flanks". Everything here
depends on dates alone, except `peak_dates`. The `events` module estimates the effects.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.events import Event
from shelfcast.core.periods import Instants, fiscal_periods
from shelfcast.forecast.structural.almanac import Almanac

_FLANK = 21  # days
_SWEEPS = 2  # backfitting passes, when the layers of an event share periods
_PER_EVENT = 0.06  # a whole public event within one month is scaled like this fraction of a promotion flag
_MOST_DATES = 6  # the most dates that `peak_dates` may find for one batch of series
Span = tuple[int, int]  # a half-open range of days, counted from the event's first day


@dataclass(frozen=True)
class Study:
    """The design of one event study. Arrays have a row for each occurrence, covering it and its flanks."""

    event: Event
    periods: Indices
    observed: Floats  # 1 for periods in the history, 0 for the rest
    inside: Floats  # 1 for the periods that the event may affect
    flanks: Floats  # occurrences x 4 x periods: the far and the near half of each flank
    layers: list[Floats]  # occurrences x periods x spans: how much of the period lies in the span
    sweeps: int
    # Other ways to line up the years: by calendar date, or by another moving event. Each array has a lag in
    # periods for every occurrence but the first.
    rivals: list[Indices]


def studies(almanac: Almanac) -> list[Study]:
    """Return a study for each event that needs one. Monthly and quarterly data use `monthly_shares` instead.

    Daily and hourly data skip public events on a fixed date, because they have a factor for every date.
    """
    if almanac.frequency not in ("hourly", "daily", "weekly"):
        return []
    wanted = (one for one in almanac.events if one.listed or not (one.fixed and almanac.per_day))
    return [study for event in wanted if (study := _study(almanac, event))]


def _study(almanac: Almanac, event: Event) -> Study | None:
    first, end = almanac.days
    opens, closes = event.starts - event.before, event.starts + event.days + event.after
    reached = (closes > first[0]) & (opens < end[-1])
    starts, opens, closes = (one[reached, None] for one in (event.starts, opens, closes))
    if not (starts < end[almanac.length - 1]).any():
        return None
    days = event.before + event.days + event.after + 2 * _FLANK
    per_day = almanac.per_day or 1 / 7
    offset = np.floor((opens - _FLANK - first[0]).astype(np.int64) * per_day).astype(np.int64)
    periods = offset + np.arange(int(days * per_day) + 2)
    real = (periods >= 0) & (periods < len(first))
    periods = periods.clip(0, len(first) - 1)

    def shares(spans: list[Span]) -> Floats:
        return np.stack([almanac.share(periods, starts + a, starts + b) * real for a, b in spans], 2)

    inside = shares([(-event.before, event.days + event.after)])[..., 0] > 0
    observed = real & (periods < almanac.length)
    outside = observed & ~np.isin(periods, periods[inside])
    piece = sum(
        first[periods] >= edge for edge in (opens - _FLANK // 2 - 3, starts, closes + _FLANK // 2 - 3)
    )
    flanks = np.stack([outside & (piece == n) for n in range(4)], 1)
    layers = _layers(event, almanac, starts)
    return Study(
        event,
        periods,
        observed.astype(np.float32),
        inside.astype(np.float32),
        flanks.astype(np.float32),
        [shares(spans) for spans in layers if spans],
        1 if almanac.per_day or len(layers) == 1 else _SWEEPS,
        [] if event.listed or event.fixed else _rivals(event, almanac, starts),
    )


def _rivals(event: Event, almanac: Almanac, starts: Instants) -> list[Indices]:
    """Return lags that line up the years by calendar date, and by each long moving event near this one."""
    lags = [np.full((len(starts) - 1, 1), 365)]
    for other in almanac.events:
        if (
            other is not event
            and other.days + other.before > 21
            and not other.fixed
            and len(other.starts) > 1
        ):
            gaps = np.abs(other.starts[1:] + other.days // 2 - starts[1:]).astype(np.int64)
            if (gaps.min(1) < 30).sum() > 1:
                lags.append(np.diff(other.starts).astype(np.int64)[gaps.argmin(1), None])
    return [np.round(days * (almanac.per_day or 1 / 7)).astype(np.int64) for days in lags]


def _layers(event: Event, almanac: Almanac, starts: Instants) -> list[list[Span]]:
    """Divide the event's days into spans, each of which gets an effect, and group the spans into layers.

    The spans of one layer hardly ever share a period, so they can be estimated together.
    """
    end = event.days + event.after
    own = [(day, min(day + 10, event.days)) for day in range(0, event.days, 10)]
    before = [(max(day - 7, -event.before), day) for day in range(0, -event.before, -7)]
    after = [(day, min(day + 7, end)) for day in range(event.days, end, 7)]
    # Weekly spans have the most data, so they come first. Single days then add what is left.
    if almanac.per_day:
        return [[*before, *own, *after], [(day, day + 1) for day in range(-event.before, end)]]
    weekdays = np.unique((starts - almanac.days[0][0]).astype(np.int64) % 7)
    # The event always falls on the same weekday, so its spans can be the data's own weeks.
    if len(weekdays) == 1 and len(starts) > 1:
        week = -int(weekdays[0]) - 7 * event.before
        return [[(day, day + 7) for day in range(week, end, 7) if day + 7 > -event.before]]
    return [own, [*before[::2], *after[1::2]], [*before[1::2], *after[::2]]]


def peak_dates(period: Indices, series: Indices, almanac: Almanac) -> list[Study]:
    """For weekly data, find the dates that a series' peak weeks share year after year, and study them."""
    days = almanac.days[0][period, None] + np.arange(7)
    months = days.astype("datetime64[M]")
    dates = months.astype(np.int64) % 12 * 31 + (days - months).astype(np.int64)
    shown, row = np.unique(series, return_inverse=True)
    peaks = np.zeros((len(shown), 12 * 31), np.int8)
    np.add.at(peaks, (row[:, None], dates), 1)
    common = (peaks == peaks.max(1, keepdims=True, initial=2)) & (
        peaks >= almanac.length // almanac.spans.year - 1
    )
    edges = np.diff(common[common.any(1)], prepend=False, append=False).nonzero()[1].reshape(-1, 2)
    years = np.arange(*(almanac.days[0][[0, -1]].astype("datetime64[Y]") + np.array([0, 1])))
    found = []
    for (first, end), _ in Counter(map(tuple, edges.tolist())).most_common(_MOST_DATES):
        starts = (years.astype("datetime64[M]") + first // 31).astype("datetime64[D]") + first % 31
        found.append(_study(almanac, Event("date", starts, 0, 0, end - first)))
    return [study for study in found if study]


def listed_months(almanac: Almanac) -> Flags:
    """For months and quarters: which periods hold a day of one of the user's events."""
    periods, found = np.arange(almanac.length), np.zeros(almanac.length, bool)
    for event in (one for one in almanac.events if one.listed and almanac.spans.year <= 12):
        found |= almanac.share(periods, event.starts[:, None], event.starts[:, None] + event.days).any(0)
    return found


def _moves(event: Event, almanac: Almanac) -> bool:
    """Whether the event falls in different months or quarters in different years.

    In a fiscal calendar, this also holds for a fixed date near the edge of a period.
    """
    if almanac.fiscal is None or not event.fixed:
        return not event.fixed and len(event.starts) > 0
    periods = fiscal_periods(almanac.fiscal, [event.starts, event.starts + event.days - 1])
    places = periods // (12 // almanac.spans.year) % almanac.spans.year
    yearly = np.diff(event.starts).min() > np.timedelta64(31, "D")
    return bool(yearly and np.ptp(places, axis=1).any())


def monthly_shares(almanac: Almanac) -> dict[str, Floats]:
    """Return a regressor for each moving event, for monthly and quarterly data.

    It is the share of the event that falls in each period. For a public event, the usual share at that time
    of year is subtracted, because the yearly profile already covers it.
    """
    found: dict[str, Floats] = {}
    periods = np.arange(len(almanac.dates))
    season, (first, end) = periods % almanac.spans.year, almanac.days
    for event in (one for one in almanac.events if _moves(one, almanac)):
        # People shop before a short holiday, so those days count too. A user's event keeps its stated days.
        lead = min(event.before, 14) * (event.days < 7 and not event.listed)
        opens, closes = event.starts[:, None] - lead, event.starts[:, None] + event.days
        share = almanac.share(periods, opens, closes).sum(0) * (end - first).astype(int) / (lead + event.days)
        past = season[: almanac.length]
        count = np.bincount(past, minlength=almanac.spans.year)
        usual = np.bincount(past, share[: almanac.length], len(count)) / np.maximum(count, 1)
        if (share := share - usual[season] * (not event.listed))[: almanac.length].std() > 0.05:
            share = share if event.listed else _PER_EVENT * share
            found.setdefault(event.name, share.astype(np.float32))  # a user's event wins a clash of names
    return found
