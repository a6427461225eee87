"""Join a date that is split over several columns, such as a year and a month, into one string."""

import functools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from shelfcast.core.errors import UserError
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import text

_LANGUAGES = (
    "en de de_AT fr es ca it pt nl sv da nb fi pl cs sk sl hr sr_Latn hu ro el bg uk ru et lv lt tr id ms"
)
_OTHER_MONTHS = {
    "maerz": 3,
    "mrz": 3,
    "sept": 9,
    "setiembre": 9,
    "agt": 8,
    "ags": 8,
    "nopember": 11,
    "peb": 2,
}
# The highest number of each part, and the words that may stand beside it.
_PARTS = {
    "year": (2199, "y yr year cy fy ay 年 년 г год"),
    "month": (12, "m mo month monat mois mes mese 月 월"),
    "day": (31, "d day st nd rd th er o 日 일"),
    "week": (
        53,
        "w wk week ww cw fw kw woche s sem semaine semana settimana v vecka u uge uke vk t 週 周 주 第",
    ),
    "quarter": (
        4,
        "q qtr quarter quartal t trim trimestre k kv kw kwartaal kvartal st nd rd th er o кв 季度 第",
    ),
    "period": (13, "p pd per period periode periodo fp m"),
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_SPELT = {"week": "{}-W{:02}", "quarter": "{}-Q{}", "period": "{}-P{:02}"}
# Joins parts that do not form a date. The date reader rejects anything with a bar in it.
_BETWEEN = " | "


def month_numbers(values: pl.Series) -> pl.Series:
    """1 to 12, from numbers or names. Null where there is no month."""
    return part_numbers("month", values)


def part_numbers(part: str, values: pl.Series) -> pl.Series:
    """Parse a column as one part of a date: year, month, day, week, quarter or period. Null if unreadable."""
    spelt = text(values)
    tokens = {one: _tokens(one) for one in spelt.drop_nulls().unique()}
    months = (
        _months_among({word for _, words in tokens.values() for word in words}) if part == "month" else {}
    )
    found = {one: _number(part, digits, words, months) for one, (digits, words) in tokens.items()}
    return spelt.replace_strict(found, default=None, return_dtype=pl.Int64).cast(pl.Int64)


def joined(parts: Mapping[str, pl.Series]) -> pl.Series:
    """Such as 2024-03-25, 2024-03-01 for a month, 2024-W05, 2024-Q1 or 2024-P03. Null where unreadable."""
    read = pl.DataFrame({part: part_numbers(part, values) for part, values in parts.items()})
    if "month" in parts:  # January of FY24 may lie in either of two years
        fiscal = text(parts["year"]).str.contains("(?i)fy").fill_null(False)
        read = read.with_columns(year=pl.when(~fiscal).then("year"))
    distinct = read.drop_nulls().unique()
    spelt = pl.Series("date", [*map(_spelt, distinct.iter_rows(named=True))], pl.String)
    return read.join(distinct.with_columns(spelt), read.columns, "left", maintain_order="left")["date"]


def with_joined_date(sheet: Sheet, parts: Mapping[str, str], name: str) -> Sheet:
    """Add the date column `name`.

    Parts that do not form a date are kept as written, for the error message.
    """
    columns = {part: sheet.find(column, "date_parts") for part, column in parts.items()}
    sources = list(columns.values())
    seen = [batch.select(sources).unique() for batch in sheet.batches(sources)]
    distinct = pl.concat([pl.DataFrame(schema={c: sheet.schema[c] for c in sources}), *seen]).unique()
    dates = joined({part: distinct[column] for part, column in columns.items()})
    if distinct.height and not dates.count():
        raise _no_date(sheet, columns)
    if columns.keys() & {"week", "quarter"} and text(distinct[columns["year"]]).str.contains("(?i)fy").any():
        # Mark them as fiscal, or they would be read as ISO weeks or calendar quarters.
        dates = "FY" + dates
    cells = pl.DataFrame([text(distinct[column]) for column in sources])
    written = pl.when(pl.any_horizontal(pl.all().is_not_null())).then(
        pl.concat_str(pl.all().fill_null(""), separator=_BETWEEN)
    )
    lookup = distinct.with_columns(_date=dates.fill_null(cells.select(written).to_series()))

    def scan(wanted: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        if name not in wanted:
            yield from sheet.scan(wanted, coded)
            return
        others = [column for column in wanted if column != name]
        for batch in sheet.batches([*others, *sources], set(coded) - {name, *sources}):
            dated = batch.join(lookup, sources, "left", nulls_equal=True, maintain_order="left")
            yield dated.select(LINE, *(pl.col("_date" if c == name else c).alias(c) for c in wanted))

    schema: dict[str, pl.DataType] = {}
    for column, dtype in sheet.schema.items():
        schema |= {name: pl.String()} if column in sources else {}
        schema |= {column: dtype} if column != name else {}
    return replace(sheet, schema=schema, scan=scan, date=name)


def _no_date(sheet: Sheet, columns: Mapping[str, str]) -> UserError:
    rows = sheet.collect(columns.values())
    for part, column in columns.items():
        if not part_numbers(part, rows[column]).count():
            return UserError(
                f"{sheet.name}, column {column!r}: none of the {rows.height:,} values is a {part} "
                f"({'; '.join(sheet.examples(rows, column))}). Name another column in `date_parts`."
            )
    return UserError(
        f"{sheet.name}: no row of {', '.join(map(repr, columns.values()))} makes a date. Check `date_parts`: "
        "`month` needs a calendar year, and a fiscal year goes with `period`, `week` or `quarter`."
    )


def _spelt(parts: Mapping[str, int]) -> str | None:
    for part, pattern in _SPELT.items():
        if part in parts:
            return pattern.format(parts["year"], parts[part])
    try:
        return date(parts["year"], parts["month"], parts.get("day", 1)).isoformat()
    except ValueError:
        return None


def _plain(spelt: str) -> str:
    """Remove case and accents, which exports do not reliably keep."""
    apart = unicodedata.normalize("NFKD", spelt.casefold().replace("ı", "i"))
    return unicodedata.normalize("NFC", "".join(one for one in apart if not unicodedata.combining(one)))


def _tokens(spelt: str) -> tuple[list[str], list[str]]:
    """Its numbers and its words. A spreadsheet may write 3 as 3.0 or 3E+00, and 2024 as 2,024."""
    if re.fullmatch(r"\d(\.\d+)?[eE]\+0*[0-3]", spelt):
        spelt = f"{float(spelt):g}"
    plain = re.sub(r"^([12])[., ']?(\d{3})(?:[.,]0+)?$|^(\d{1,2})[.,]0+$", r"\1\2\3", _plain(spelt))
    if len(plain) > 30 or re.match(r"[-\u2212]|\(\d", plain):
        return [], []
    return re.findall(r"\d+", plain), re.findall(r"[^\W\d_]+", plain)


def _number(part: str, digits: list[str], words: list[str], months: Mapping[str, int]) -> int | None:
    highest, beside = _PARTS[part]
    names = _ROMAN if part == "quarter" else months
    meant = {*map(int, digits), *(names.get(word, 0) for word in words if word not in beside.split())}
    if len(meant) != 1 or len(digits) > 1:  # "03 March" is fine, since both parts agree
        return None
    (number,) = meant
    if part != "year":
        return number if 1 <= number <= highest else None
    if digits and len(digits[0]) == 2 and number == int(digits[0]) and set(words) <= set(beside.split()):
        return 1970 + (number + 30) % 100
    return number if 1900 <= number <= highest else None


def _months_among(words: set[str]) -> dict[str, int]:
    """Map the month names among `words` to their numbers.

    An ambiguous name takes the language that most of the other names fit. For example, "listopad" is November
    in Polish but October in Croatian.
    """
    meanings = {word: _month_names()[word] for word in words if word in _month_names()} if words else {}
    votes = Counter(language for by_language in meanings.values() for language in by_language)
    found = {}
    for word, by_language in meanings.items():
        most = max(votes[language] for language in by_language)
        numbers = {number for language, number in by_language.items() if votes[language] == most}
        if len(numbers) == 1:
            found[word] = numbers.pop()
    return found


@functools.cache
def _month_names() -> dict[str, dict[str, int]]:
    """Each name's month, by language."""
    from babel.dates import get_month_names

    names: dict[str, dict[str, int]] = defaultdict(dict)
    cut: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for language in _LANGUAGES.split():
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in get_month_names(width, context, language).items():
                    word = max(_tokens(name)[1], key=len, default="")
                    if len(word) >= 3:
                        names[word][language] = number
                        cut[word[:3]][language].add(number)
                        cut[word[:4]][language].add(number)
    # Also accept names cut to three or four letters, as tills write them, where that is unambiguous.
    for word, by_language in cut.items():
        if word not in names:
            names[word] = {one: min(numbers) for one, numbers in by_language.items() if len(numbers) == 1}
    known = {word: by_language for word, by_language in names.items() if by_language}
    return {word: {"": number} for word, number in _OTHER_MONTHS.items()} | known
