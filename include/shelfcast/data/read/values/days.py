"""Parse one date string into every date that it could mean."""

import contextlib
import functools
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import date

ANY = "any"  # the spelling has one reading, whatever the order of the file's other dates
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "pl", "ru", "tr")
_FILLER = {"de", "of", "st", "nd", "rd", "th", "er", "m", "г", "年", "月", "日", "년", "월", "일"}
# A weekday at the end of a date, as it is written in Chinese, Japanese and Korean.
_EASTERN_WEEKDAY = re.compile(
    r"\(?((星期|周|週)[一二三四五六日天]|[月火水木金土日]曜日?|.요일)\)?$|\([月火水木金土日월화수목금토일]\)$"
)


@functools.lru_cache(maxsize=100_000)
def readings(spelt: str) -> dict[str, date]:
    """Return the possible dates, keyed by field order (one of DATE_ORDERS, or ANY). `spelt` is lower case."""
    found = {}
    for order, (build, *parts) in _candidates(spelt).items():
        with contextlib.suppress(ValueError, OverflowError):
            found[order] = build(*parts)
    return found


def named_month(spelt: str) -> date | None:
    """The first day of a month that is written as its name and a year. `spelt` is in lower case."""
    if len(re.findall(r"\d+", spelt)) == 1 and re.search(r"[^\W\d_]", spelt):
        return readings(spelt).get(ANY)
    return None


def _candidates(spelt: str) -> dict[str, tuple[Callable[..., date], int, int, int]]:
    spelt = _EASTERN_WEEKDAY.sub("", spelt)
    if re.search(r"[^\w\s./,'-]", spelt):
        return {}
    tokens = re.findall(r"\d+|[^\W\d_]+", spelt)
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and token not in _FILLER]
    if not words:
        return _numeric(digits)
    if words[0] in ("w", "wk", "week", "kw", "cw", "q", "qtr") and len(words) == 1:
        if len(digits) == 2 and len(digits[1]) == 4:
            digits.reverse()
        if len(digits) in (2, 3) and len(digits[0]) == 4:
            year, number, day = map(int, [*digits, "1"][:3])
            if not words[0].startswith("q"):
                return {ANY: (date.fromisocalendar, year, number, day)}
            return {ANY: (date, year, 3 * number - 2, 1)} if len(digits) == 2 else {}
        return {}
    months, weekdays = _names()
    if len(words) == 2 and words[0] in weekdays:
        words = words[1:]
    if len(words) == 1 and words[0] in months:
        return _named(months[words[0]], digits)
    return _numeric(digits) if len(words) == 1 and words[0] in weekdays and len(digits) == 3 else {}


def _year(digits: str) -> int:
    """Expand a two-digit year to 1970-2069. Any length but two or four gives 0, which is an invalid year."""
    return int(digits) if len(digits) == 4 else 1970 + (int(digits) + 30) % 100 if len(digits) == 2 else 0


def _numeric(digits: list[str]) -> dict[str, tuple[Callable[..., date], int, int, int]]:
    match digits:
        case [whole] if re.fullmatch(r"(19|20|99|00)\d\d(0\d|1[0-2])\d\d", whole):
            return _numeric([whole[:4], whole[4:6], whole[6:]])
        case [whole] if len(whole) == 8:
            return _numeric([whole[:2], whole[2:4], whole[4:]])
        case [whole] if len(whole) == 6:
            short = {"year_first": (date, _year(whole[:2]), int(whole[2:4]), int(whole[4:]))}
            return (_numeric([whole[:4], whole[4:]]) if "1970" <= whole[:4] <= "2099" else {}) | short
        case [number, year] if len(year) == 4 and len(number) <= 2:
            return _numeric([year, number])
        case [year, number] if len(year) == 4 and len(number) <= 2:
            return {
                "year_month": (date, int(year), int(number), 1),
                "year_week": (date.fromisocalendar, int(year), int(number), 1),
            }
        case [year, month, day] if len(year) == 4:
            return {ANY: (date, int(year), int(month), int(day))}
        case [first, second, last]:
            return {
                "day_first": (date, _year(last), int(second), int(first)),
                "month_first": (date, _year(last), int(first), int(second)),
                "year_first": (date, _year(first), int(second), int(last)),
            }
    return {}


def _named(month: int, digits: list[str]) -> dict[str, tuple[Callable[..., date], int, int, int]]:
    match digits:
        case [year]:
            return {ANY: (date, _year(year), month, 1)}
        case [year, day] if len(year) == 4:
            return {ANY: (date, int(year), month, int(day))}
        case [day, year]:
            return {ANY: (date, _year(year), month, int(day))}
    return {}


@functools.cache
def _names() -> tuple[dict[str, int], set[str]]:
    """Month names that mean one month in all the languages, and weekday names."""
    from babel.dates import get_day_names, get_month_names

    months, weekdays = defaultdict(set, sept={9}, mär={3}, mrz={3}), set()
    for language in _LANGUAGES:
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in get_month_names(width, context, language).items():
                    months[name.lower().rstrip(".")].add(number)
                weekdays |= {
                    name.lower().rstrip(".") for name in get_day_names(width, context, language).values()
                }
    return {name: numbers.pop() for name, numbers in months.items() if len(numbers) == 1}, weekdays
