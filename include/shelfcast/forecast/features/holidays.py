"""Public holidays, Easter and Christmas, by period."""

import functools
from datetime import date

import numpy as np
from dateutil.easter import easter

from shelfcast.core.arrays import Indices
from shelfcast.core.config.countries import public_holidays
from shelfcast.core.panel import Feature, Panel
from shelfcast.core.periods import Instants, fiscal_days

_DAYS = {"hourly": 1, "daily": 1, "weekly": 7, "monthly": 31, "quarterly": 92}
_REACH = 21  # days on either side of a holiday in which it may move sales


def holiday_features(panel: Panel) -> dict[str, Feature]:
    """A value for each of the panel's dates."""
    days = _DAYS[panel.frequency]
    first = panel.dates.astype("datetime64[D]")
    if days > 7:  # a month may be labelled by its last day
        first = first.astype("datetime64[M]").astype("datetime64[D]")
    last = first + days - 1 if days <= 7 else np.append(first[1:] - 1, first[-1] + days - 1)
    if panel.fiscal:
        first, end = fiscal_days(panel.fiscal, panel.frequency, panel.dates)
        last = end - 1
    years = range(first[0].item().year - 1, first[0].item().year + len(first) * days // 365 + 3)

    def nearest(feasts: list[date]) -> Feature:
        """In periods: 0 in the feast's own, negative before it, NaN when it is far."""
        distance = _distance(np.array(sorted(feasts), "datetime64[D]"), first, last)
        periods = np.sign(distance) * np.ceil(np.abs(distance) / days)
        return Feature(np.where(np.abs(distance) <= _REACH, periods, np.nan))

    found = {"easter": nearest([easter(year) for year in years])}
    if days <= 7:
        found["christmas"] = nearest([date(year, 12, 25) for year in years])
    if named := _named_days(panel.holidays, years):
        when = np.array(list(named), "datetime64[D]")
        inside = np.searchsorted(when, first), np.searchsorted(when, last, "right")
        order = {name: code for code, name in enumerate(dict.fromkeys(named.values()), 1)}
        codes = np.array([*(order[name] for name in named.values()), 0])
        found["holidays"] = Feature(1.0 * (inside[1] - inside[0]))
        found["holiday"] = Feature(1.0 * codes[inside[0]] * (inside[1] > inside[0]), categorical=True)
        found["from_holiday"] = nearest(list(named))
    return found


def holiday_flags(panel: Panel) -> dict[str, Feature]:
    """Holiday indicators and counts without missing values, for linear models and networks."""
    found = holiday_features(panel)
    flags = {
        name: Feature(1.0 * (found[name].values == 0)) for name in ("easter", "christmas") if name in found
    }
    return flags | ({"holidays": found["holidays"]} if "holidays" in found else {})


@functools.cache
def _named_days(places: tuple[str, ...], years: range) -> dict[date, str]:
    return dict(sorted(day for place in places for day in public_holidays(place, years).items()))


def _distance(feasts: Instants, first: Instants, last: Instants) -> Indices:
    following = np.clip(np.searchsorted(feasts, first), 1, len(feasts) - 1)
    until = np.maximum((feasts[following] - last).astype(np.int64), 0)
    since = np.abs((first - feasts[following - 1]).astype(np.int64))
    return np.where(until <= since, -until, since)
