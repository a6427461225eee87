"""Public holidays by country code."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any


def public_holidays(place: str, years: Iterable[int] = ()) -> Mapping[date, str]:
    """`place` is an ISO 3166 code, with or without a subdivision: IT, US-CA."""
    # Named in the country's own language, since the default follows the machine's locale.
    return _kept(place, list(years), language=_calendar(place).default_language)


def english_holidays(place: str, years: Iterable[int]) -> list[tuple[date, str]]:
    """Return each holiday's date and name, in English where available, without substitute days off.

    Two holidays on the same day are separate entries.
    """
    known = _calendar(place)
    language = "en_US" if "en_US" in known.supported_languages else known.default_language
    found = _kept(place, list(years), observed=False, language=language)
    return [(day, name) for day in sorted(found) for name in found[day].split("; ")]


def _kept(place: str, years: list[int], **options: Any) -> dict[date, str]:
    """A bare country also gets the days that most of its subdivisions keep, under their commonest name.

    The library gives it only those that all keep: GB would lack Easter Monday, because Scotland does.
    """
    own, names = _calendar(place, years=years, **options), defaultdict[date, list[str]](list)
    parts = own.subdivisions if years and "-" not in place else ()
    for part in parts:
        for day, name in _calendar(f"{place}-{part}", years=years, **options).items():
            names[day].append(name)
    usual = {
        day: Counter(one).most_common(1)[0][0] for day, one in names.items() if len(one) > len(parts) / 2
    }
    return usual | dict(own)


def _calendar(place: str, **options: Any) -> Any:
    import holidays

    country, _, subdivision = place.partition("-")
    try:
        # Some subdivisions, such as DE-Augsburg, are known by a name and not by a code.
        known = holidays.country_holidays(country.upper())
        spelt = {one.upper(): one for one in known.subdivisions}.get(subdivision.upper(), subdivision.upper())
        return holidays.country_holidays(country.upper(), spelt or None, **options)
    except NotImplementedError:
        raise ValueError(
            f"no public holidays are known for {place!r}. Give an ISO country code such as GB, for the days "
            "that most of the country keeps, or add a subdivision for its own days, as in GB-SCT or US-CA."
        ) from None
