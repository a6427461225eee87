"""Parse columns of dates and times. The results are in the shop's local time, without a time zone."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.periods import Instants
from shelfcast.data.read.values.days import ANY, readings
from shelfcast.data.read.values.text import by_distinct, text

INSTANT = pl.Datetime("ms")
_TIME = (
    r"^(?<day>.*?)(?:(?:t|,?\s+)(?<hour>[01]?\d|2[0-3]):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d)(?:[.,]\d+)?)?"
    r"\s*(?<half>[ap])?(?:\.?m\.?)?\s*(?<zone>z|utc|gmt|(?<sign>[+-])(?<zone_hours>\d\d):?(?<zone_minutes>\d\d)?)?)?$"
)
# A day and a time without colons, such as 2024010113 or 20240101T130000Z. No Unix time before 2033 is.
_PACKED_DAY = r"^((?:199|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])|99991231|00010101)[t _-]?"
_PACKED_ZONE = r"(z|[+-]\d\d:?\d\d)?$"
_PACKED = {
    r"(\d\d)": "$1 $2:00$3",
    r"(\d\d)(\d\d)": "$1 $2:$3$4",
    r"(\d\d)(\d\d)(\d\d)(?:\.?\d+)?": "$1 $2:$3:$4$5",
}
_EXCEL_1970, _EXCEL_9999 = 25_569, 2_958_465


@dataclass(frozen=True)
class DateFormat:
    order: str | None = None  # one of config's DATE_ORDERS, or a strptime pattern
    timezone: str | None = None  # of the shop; without one, an offset is dropped

    def __call__(self, values: pl.Series) -> pl.Series:
        if values.dtype == pl.Date:
            return values.cast(INSTANT)
        if isinstance(values.dtype, pl.Datetime):
            if values.dtype.time_zone and self.timezone:
                values = values.dt.convert_time_zone(self.timezone)
            return values.dt.replace_time_zone(None).cast(INSTANT)
        return by_distinct(text(values) if values.dtype.is_float() else values, self._read)

    def _read(self, values: pl.Series) -> pl.Series:
        if self.order and "%" in self.order:
            return pl.Series(
                [_strptime(value, self.order, self.timezone) for value in text(values)], dtype=INSTANT
            )
        parts = _split(values)
        days = {day: _on(day, self.order) for day in parts["day"].drop_nulls().unique()}
        parts = parts.with_columns(
            midnight=pl.Series([*map(days.get, parts["day"])], dtype=pl.Date).cast(INSTANT)
        )

        def number(name: str) -> pl.Expr:
            return pl.col(name).cast(pl.Int64).fill_null(0)

        half = pl.col("half")
        hour = (
            pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "p"))
        )
        clock = pl.col("midnight") + pl.duration(
            hours=hour, minutes=number("minute"), seconds=number("second"), time_unit="ms"
        )
        count = pl.col("day").str.replace(",", ".").cast(pl.Float64, strict=False)
        serial = pl.when(count.is_between(20_000, 200_000) | (count.floor() == _EXCEL_9999)).then(
            ((count - _EXCEL_1970) * 86_400).round() * 1000
        )
        unix = (
            pl.when(count.is_between(6e8, 4e9))
            .then(count * 1000)
            .when(count.is_between(6e11, 4e12))
            .then(count)
        )
        universal = unix.cast(pl.Int64).cast(INSTANT)
        if self.timezone:
            minutes = (60 * number("zone_hours") + number("zone_minutes")) * (
                1 - 2 * pl.col("sign").eq_missing("-").cast(pl.Int64)
            )
            zoned = pl.when(pl.col("zone").is_not_null()).then(
                clock - pl.duration(minutes=minutes, time_unit="ms")
            )
            universal = pl.coalesce(zoned, universal).dt.replace_time_zone("UTC")
            universal = universal.dt.convert_time_zone(self.timezone).dt.replace_time_zone(None)
        return parts.select(pl.coalesce(universal, clock, serial.cast(pl.Int64).cast(INSTANT))).to_series()


def possible_orders(distinct: pl.Series, frequency: Frequency | None) -> tuple[list[str], str | None]:
    """Return the field orders, such as day_first, that fit a column best, and a value they disagree on.

    A single order means that the column is unambiguous. An empty list means that its dates need no order.
    """
    if distinct.dtype.is_temporal():
        return [], None
    found = {day: readings(day) for day in days_of(distinct).drop_nulls().unique().sort()}
    votes = Counter(order for days in found.values() for order in days if order != ANY)
    orders = [order for order, count in votes.items() if count == max(votes.values())]
    if len(orders) > 1 and "year_first" in orders:
        # 25/03/24 could be 2025-03-24, but that reading scatters a few months over decades.
        spans = {order: _span(days[order] for days in found.values() if order in days) for order in orders}
        if spans["year_first"] >= min(span for order, span in spans.items() if order != "year_first"):
            orders.remove("year_first")
    if {"year_month", "year_week"} <= set(orders) and frequency != "weekly":
        orders.remove("year_week")
    plain = sum(ANY in days for days in found.values())
    if len(orders) > 1 and plain > votes[orders[0]]:
        return [], None  # a few odd ones among plain dates are mistakes, and are reported as such
    for day, days in found.items():
        if len({days[order] for order in orders if order in days}) > 1:
            return orders, day
    return orders, None


def days_of(values: pl.Series) -> pl.Series:
    """Each value in lower case, without its time of day."""
    return _split(values)["day"]


def days_read(days: Iterable[str], order: str | None) -> Instants:
    """Those of the `days_of` a column that can be read in this order."""
    return np.array([*filter(None, (_on(day, order) for day in days))], "datetime64[D]")


def without_placeholders(values: pl.Series) -> pl.Series:
    """Blank the early dates that systems write for "none", such as 0001-01-01, 1900-01-01 and 1970-01-01.

    31-DEC-99 is one too: it is 9999-12-31 with a short year.
    """
    days = pl.DataFrame({one: DateFormat(one)(values).cast(pl.Date) for one in ("day_first", "month_first")})
    none = days.select(pl.any_horizontal((pl.all() <= date(1970, 1, 1)) | (pl.all() == date(1999, 12, 31))))
    zeros = text(values).str.contains(r"^[0:./ T-]+$") if not values.dtype.is_temporal() else False
    return values.clone().scatter((none.to_series() | zeros).fill_null(False).arg_true(), None)


def _split(values: pl.Series) -> pl.DataFrame:
    spelt = text(values).str.normalize("NFKC").str.to_lowercase()
    for time, spread in _PACKED.items():
        spelt = spelt.str.replace(_PACKED_DAY + time + _PACKED_ZONE, spread)
    return spelt.str.extract_groups(_TIME).struct.unnest()


def _on(day: str, order: str | None) -> date | None:
    days = readings(day)
    return days.get(ANY) or days.get(order or ANY)


def _span(days: Iterable[date]) -> int:
    ordinals = [day.toordinal() for day in days]
    return max(ordinals) - min(ordinals)


def _strptime(value: str | None, pattern: str, timezone: str | None) -> datetime | None:
    try:
        instant = datetime.strptime(value or "", pattern)
    except ValueError:
        return None
    if not instant.tzinfo and re.search(r"(\dZ|UTC|GMT)\b", value or ""):  # which strptime passes over
        instant = instant.replace(tzinfo=UTC)
    if instant.tzinfo and timezone and date.min.year < instant.year < date.max.year:
        instant = instant.astimezone(ZoneInfo(timezone))
    return instant.replace(tzinfo=None)
