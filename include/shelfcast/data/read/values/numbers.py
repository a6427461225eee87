"""Numbers with either decimal mark, thousands separators and currency signs; and yes/no flags."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from shelfcast.data.read.values.text import blank, by_distinct, is_typed, text

_LARGEST = 1e15
_FLAGS = {
    **dict.fromkeys(
        ["true", "t", "yes", "y", "x", "on", "ja", "wahr", "oui", "vrai", "si", "sí", "vero"], 1.0
    ),
    **dict.fromkeys(["false", "f", "no", "n", "off", "nein", "falsch", "non", "faux", "falso"], 0.0),
}
_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|ZAR|KRW"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|lei|руб\.?|円|元)"


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    # Groups of three, or in the Indian way of two and then three.
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?%?$"


def numbers(values: pl.Series, decimal: str = ".", flags: bool = False) -> pl.Series:
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        number = pl.lit(values).cast(pl.Float64)
        return pl.select(pl.when(number.abs() < _LARGEST).then(number)).to_series().alias(values.name)
    return by_distinct(values, lambda distinct: _read(text(distinct), decimal, flags))


def _read(values: pl.Series, decimal: str, flags: bool) -> pl.Series:
    bare = (
        pl.lit(values)
        .str.normalize("NFKC")
        .str.replace_all("[\u2212\u2013]", "-")
        .str.replace_all("\u2019", "'")
        .str.replace(rf"^([(+-]?)\s*{_CURRENCY}\s*", "${1}")
        .str.replace(rf"\s*{_CURRENCY}(\)?)$", "${1}")
        .str.replace(r"^\((.*)\)$|^([^-]+)-$", "-${1}${2}")  # two ways in which accountants write a minus
        .str.replace(" %", "%", literal=True)
    )
    frame = pl.select(bare=bare, word=pl.lit(values).str.to_lowercase())
    bare = pl.col("bare")
    plain = bare.str.replace_all("[, '%]" if decimal == "." else "[. '%]", "").str.replace(",", ".")
    number = plain.cast(pl.Float64, strict=False) / pl.when(bare.str.ends_with("%")).then(100).otherwise(1)
    number = pl.when(bare.str.contains(_pattern(decimal)), number.abs() < _LARGEST).then(number)
    if flags:
        number = number.fill_null(
            pl.col("word").replace_strict(_FLAGS, default=None, return_dtype=pl.Float64)
        )
    return frame.select(number).to_series()


@dataclass(frozen=True)
class Notation:
    """How numbers were written, which can matter: 20% is a share, and +20% is a change."""

    written: pl.Series
    percent: pl.Series
    signed: pl.Series

    @classmethod
    def of(cls, cells: pl.Series, read: pl.Series) -> Self:
        written = text(cells)
        percent, plus = (written.str.contains(one) & read.is_not_null() for one in ("[%％]", "^[+＋]"))
        minus = (read < 0) | (written.str.contains("^[-\u2212\u2013]") & read.is_not_null())
        return cls(written, percent.fill_null(False), (plus | minus).fill_null(False))

    @property
    def is_change(self) -> pl.Series:
        return self.percent & self.signed


@dataclass(frozen=True)
class DecimalEvidence:
    mark: str | None  # the mark that more values need
    ambiguous: pl.Series  # values such as 1,234, which the two marks read differently


def weigh_decimals(distinct: pl.Series) -> DecimalEvidence:
    """Work out the decimal mark from a column's distinct values, by which mark can read more of them."""
    if is_typed(distinct.dtype):
        return DecimalEvidence(None, distinct.clear())
    point, comma = numbers(distinct, "."), numbers(distinct, ",")
    lead = point.count() - comma.count()
    mark = "." if lead > 0 or (point.is_null() != comma.is_null()).any() else None
    return DecimalEvidence("," if lead < 0 else mark, distinct.filter(point != comma))


def is_numbers(values: pl.Series) -> bool:
    """Whether at least half of the distinct values are numbers, with either decimal mark."""
    distinct = values.unique()
    distinct = distinct.filter(~blank(distinct, markers=True))
    if is_typed(values.dtype):
        return values.dtype.is_numeric()
    return any(numbers(distinct, mark).count() >= len(distinct) / 2 for mark in ".,")


def numbers_or_text(values: pl.Series) -> pl.Series:
    """Read a column as numbers if all of its non-blank values are numbers, and otherwise as text."""
    if is_typed(values.dtype):
        return values
    read = numbers(values, weigh_decimals(values.unique()).mark or ".")
    return read if read.null_count() == blank(values, markers=True).sum() else text(values)
