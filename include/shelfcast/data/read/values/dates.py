"""Parse columns of dates and times. The results are in the shop's local time, without a time zone."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.data.read.values.days import ANY, readings
from shelfcast.data.read.values.text import by_distinct, text

INSTANT = pl.Datetime("ms")
_TIME = (
    r"^(?<day>.*?)(?:(?:t|,?\s+)(?<hour>[01]?\d|2[0-3]):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d)(?:[.,]\d+)?)?"
    r"\s*(?<half>[ap])?(?:\.?m\.?)?\s*(?<zone>z|utc|gmt|(?<sign>[+-])(?<zone_hours>\d\d):?(?<zone_minutes>\d\d)?)?)?$"
)
_EXCEL_1970 = 25_569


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
        serial = pl.when(count.is_between(20_000, 200_000)).then(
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
    found = {day: readings(day) for day in _split(distinct)["day"].drop_nulls().unique().sort()}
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


def _split(values: pl.Series) -> pl.DataFrame:
    return text(values).str.normalize("NFKC").str.to_lowercase().str.extract_groups(_TIME).struct.unnest()


def _on(day: str, order: str | None) -> date | None:
    days = readings(day)
    return days.get(ANY) or days.get(order or ANY)


def _span(days: Iterable[date]) -> int:
    ordinals = [day.toordinal() for day in days]
    return max(ordinals) - min(ordinals)


def _strptime(value: str | None, pattern: str, timezone: str | None) -> datetime | None:
    try:
        instant = datetime.strptime(value or "", pattern)
        if instant.tzinfo and timezone:
            instant = instant.astimezone(ZoneInfo(timezone))
    except (ValueError, OverflowError):
        return None
    return instant.replace(tzinfo=None)
