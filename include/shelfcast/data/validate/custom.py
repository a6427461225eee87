"""The expectations that users write in the dataset file. They run on the rows of the sales."""

import sys
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import polars as pl
from pydantic import TypeAdapter, ValidationError

from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.data.read.sheet import LINE
from shelfcast.data.validate.expectation import BETWEEN, Check, message

# The bounds of these are values of the column. Those of other types are counts, lengths and the like.
_OF_VALUES = BETWEEN, "expect_column_min_to_be_between", "expect_column_max_to_be_between"
_AS_READ = "_as_read"  # a column's own values, where a check sees it converted
_NUMBER = TypeAdapter[float | bool](float | bool)


def custom_checks(dataset: Dataset, rows: pl.DataFrame) -> tuple[dict[str, pl.DataFrame], list[Check]]:
    """The checks, and the tables that they run on."""
    tables, checks = {}, []
    for number, settings in enumerate(dataset.validation.expectations, 1):
        name, kind, severity = f"expectation {number}", settings["type"], settings.get("severity", "error")
        given = {key: value for key, value in settings.items() if key not in ("type", "severity")}
        try:
            arguments, seen = _comparable(kind, given, rows)
        except ValueError as error:
            raise UserError(f"validation.expectations: {name}: {error}") from None
        tables[table := "rows" if seen is rows else f"rows of {name}"] = seen
        checks.append(Check(name, table, kind, arguments, partial(_explain, dataset, kind, given), severity))
    return tables, checks


def _comparable(kind: str, given: dict[str, Any], rows: pl.DataFrame) -> tuple[dict[str, Any], pl.DataFrame]:
    """The arguments and the rows in one type. Great Expectations fails on two, or finds them never equal."""
    if (name := str(given.get("column"))) not in rows:
        return given, rows
    own, arguments = rows[name], dict(given)
    bounds = [key for key in ("min_value", "max_value") if kind in _OF_VALUES and given.get(key) is not None]
    members = given["value_set"] if isinstance(given.get("value_set"), list) else []
    stated, seen = [*members, *(given[key] for key in bounds)], own
    if bounds and own.dtype == pl.String and all(isinstance(_as(pl.Float64(), one), float) for one in stated):
        seen = own.cast(pl.Float64, strict=False)  # as text, store 9 would come after store 10
        if kind == BETWEEN:  # a null would pass, and an infinity cannot be stored as JSON
            outside = sys.float_info.max * (-1 if "min_value" in bounds else 1)
            seen = seen.set(seen.is_null() & own.is_not_null(), outside)
    elif own.dtype == pl.Datetime and not any(":" in str(one) for one in stated) and stated:
        days = own.dt.truncate("1d")  # a date without a time means its whole day
        seen = own if days.equals(own) else days
    arguments |= {key: _as(seen.dtype, given[key]) for key in bounds}
    if members:
        arguments["value_set"] = [_as(seen.dtype, one) for one in members]
    return arguments, rows if seen is own else rows.with_columns(seen, own.alias(_AS_READ))


def _as(kind: pl.DataType, value: Any) -> Any:
    if kind == pl.String:
        return str(value)
    if kind in (pl.Date, pl.Datetime):
        with suppress(ValueError):
            if not (instant := datetime.fromisoformat(str(value))).tzinfo:
                return instant
        raise ValueError(f"write {value} as a date like 2024-01-31, or a local time like 2024-01-31 14:00.")
    with suppress(ValidationError):
        return _NUMBER.validate_python(value)
    return value


def _explain(
    dataset: Dataset, kind: str, arguments: dict[str, Any], rows: pl.DataFrame, observed: Any
) -> list[str]:
    column = (
        arguments.get("column")
        or arguments.get("column_A")
        or next(iter(arguments.get("column_list", [])), None)
    )
    spelt = {key: f"[{', '.join(map(str, one))}]" for key, one in arguments.items() if isinstance(one, list)}
    rule = (
        f"{kind}({', '.join(f'{key}={one}' for key, one in (arguments | spelt).items() if key != 'column')})"
    )
    if rows.is_empty():
        where = f"{dataset.sales.label}, column {column!r}" if column else dataset.sales.label
        return [f"{where}: your {rule} is not met: found {str(observed)[:200]}."]
    values = rows[_AS_READ if _AS_READ in rows else str(column)]
    if values.dtype in (pl.Date, pl.Datetime):
        values = values.cast(pl.Datetime).dt.to_string("%F %R").str.strip_suffix(" 00:00")
    rows = rows.with_columns(values.alias(_AS_READ))
    return [
        message(
            file,
            column,
            f"rows that fail your {rule}",
            own.height,
            [
                f"{unit} {line}: {value!r}"
                for unit, line, value in own.select("_unit", LINE, _AS_READ).head(3).rows()
            ],
            "",
        )
        for (file,), own in rows.group_by("_file", maintain_order=True)
    ]
