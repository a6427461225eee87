"""Public holidays by country code."""

from collections.abc import Iterable, Mapping
from datetime import date


def public_holidays(place: str, years: Iterable[int] = ()) -> Mapping[date, str]:
    """`place` is an ISO 3166 code, with or without a subdivision: IT, US-CA."""
    import holidays

    country, _, subdivision = place.upper().partition("-")
    try:
        found = holidays.country_holidays(country, subdivision or None)
    except NotImplementedError:
        raise ValueError(
            f"no public holidays are known for {place!r}. Give an ISO country code such as GB, "
            "or one with a subdivision such as US-CA."
        ) from None
    # Named in the country's own language, since the default follows the machine's locale.
    return holidays.country_holidays(country, subdivision or None, years, language=found.default_language)


def english_holidays(place: str, years: Iterable[int]) -> list[tuple[date, str]]:
    """Return each holiday's date and name, in English where available, without substitute days off.

    Two holidays on the same day are separate entries.
    """
    import holidays

    country, _, subdivision = place.upper().partition("-")
    known = holidays.country_holidays(country)
    language = "en_US" if "en_US" in known.supported_languages else known.default_language
    found = holidays.country_holidays(country, subdivision or None, years, observed=False, language=language)
    return [(day, name) for day in sorted(found) for name in found.get_list(day)]
