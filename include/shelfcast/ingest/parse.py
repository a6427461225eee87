"""Expressions that read a column as text, numbers or instants. What cannot be read becomes null."""

import polars as pl

_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_ISO = r"^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)?)?$"
_LARGEST = 1e15


def text(column: str, dtype: pl.DataType) -> pl.Expr:
    value = pl.col(column)
    if dtype.is_float():  # ids that went through a float column: 7.0 is 7
        return value.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return value.cast(pl.String).str.strip_chars().replace("", None)


def blank(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_float():
        return pl.col(column).fill_nan(None).is_null()
    typed = dtype.is_numeric() or dtype.is_temporal() or dtype == pl.Boolean
    return (pl.col(column) if typed else text(column, dtype)).is_null()


def number(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_numeric() or dtype == pl.Boolean:
        value = pl.col(column).cast(pl.Float64)
    else:
        value = text(column, dtype).cast(pl.Float64, strict=False)
    return pl.when(value.abs() < _LARGEST).then(value).alias(column)


def number_or_flag(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_numeric() or dtype == pl.Boolean:
        return number(column, dtype)
    flag = text(column, dtype).str.to_lowercase().replace_strict(_FLAGS, default=None)
    return pl.coalesce(number(column, dtype), flag)


def instant(column: str, dtype: pl.DataType) -> pl.Expr:
    """The time on the shop's clock: a time zone or an offset is dropped, not converted."""
    if isinstance(dtype, pl.Datetime):
        return pl.col(column).dt.replace_time_zone(None).cast(pl.Datetime("ms"))
    if dtype == pl.Date:
        return pl.col(column).cast(pl.Datetime("ms"))
    parts = text(column, dtype).str.extract_groups(_ISO).struct
    spelt = pl.format("{} {}{}", parts[0], parts[1].fill_null("00:00"), parts[2].fill_null(":00"))
    return spelt.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="ms", strict=False).alias(column)
