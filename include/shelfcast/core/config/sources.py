"""Settings that say where a table is, and how it is formatted."""

import codecs
import re
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from shelfcast.core.config.base import Count, Settings, Zone, require_known
from shelfcast.core.config.shapes import Condition, DateParts, ItemColumns, Texts

Frequency = Literal["hourly", "daily", "weekly", "monthly", "quarterly"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
DATE_ORDERS = ("day_first", "month_first", "year_first", "year_month", "year_week")

# A password in a database address that is not wholly a ${VARIABLE}.
_LITERAL_PASSWORD = re.compile(r"://[^/@:]*:(?!\$\{\w+\}@).+@|(password|pwd)\s*=\s*(?!\$\{\w+\}(&|$))", re.I)


class Source(Settings):
    path: str | None = Field(default=None, min_length=1)
    query: str | None = Field(default=None, min_length=1)
    database: str | None = None
    connection: str | None = Field(default=None, pattern=r"^[\w.-]+$")
    rename: dict[str, str] = {}
    sheet: str | list[str] | None = None
    header_row: Count | None = None
    header_rows: int = Field(default=1, ge=1, le=3, strict=True)
    fill_down: Texts = []
    subtotals: bool = False
    filter: list[Condition] = []
    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    decimal: Literal[".", ","] | None = None

    @property
    def label(self) -> str:
        """How messages name the source."""
        return self.path or f"the query on {self.connection or self.database}"

    @property
    def named_columns(self) -> list[str]:
        """The file's columns that the source's own settings name."""
        return [*self.fill_down, *(condition.column for condition in self.filter)]

    @field_validator("filter", mode="before")
    @classmethod
    def _one_condition(cls, conditions: Any) -> Any:
        if isinstance(conditions, str):
            raise ValueError("a filter is not code. Write a list such as [{column: Status, not_in: [Void]}].")
        return [conditions] if isinstance(conditions, dict) else conditions

    @field_validator("database")
    @classmethod
    def _no_secret(cls, database: str | None) -> str | None:
        if database and _LITERAL_PASSWORD.search(database):
            raise ValueError(
                "a password here would be stored with every run. Put it in an environment variable and "
                "write postgresql://user:${PASSWORD}@host/name, or use `connection`."
            )
        return database

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}. Name one such as utf-8 or cp1252.") from None
        return encoding and codecs.lookup(encoding).name

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        places = [self.path, self.database, self.connection]
        if sum(place is not None for place in places) != 1 or (self.query is None) != (self.path is not None):
            raise ValueError("give a `path`, or a `query` with either `database` or `connection`.")
        return self


class SourceWithDates(Source):
    date_format: str | None = None
    timezone: Zone = None

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, date_format: str | None) -> str | None:
        if date_format and "%" not in date_format:
            require_known(date_format, DATE_ORDERS, "date format")
        return date_format


class DatedSource(SourceWithDates):
    date: str | None = None
    date_marks: Literal["start", "end"] = "start"
    layout: Literal["long", "wide"] = "long"
    date_parts: DateParts | None = None

    @property
    def named_columns(self) -> list[str]:
        return [*super().named_columns, *(self.date_parts.columns.values() if self.date_parts else ())]

    @model_validator(mode="after")
    def _parts_say_all(self) -> Self:
        if parts := self.date_parts:
            if self.layout == "wide":
                raise ValueError(
                    "`date_parts` names columns, but with `layout: wide` the dates are in the header. "
                    "Remove one. For a year above the months, set `header_rows: 2`."
                )
            if self.date_format or (self.date_marks == "end" and not parts.day):
                setting = "date_format" if self.date_format else "date_marks"
                raise ValueError(f"`date_parts` already says what each date means. Remove `{setting}`.")
        return self


class Sales(DatedSource):
    date: str = "date"
    quantity: str = "quantity"
    revenue: str | None = None
    week_start: Weekday = "monday"
    count_lines: bool = False
    item_columns: ItemColumns | None = None
    count_as_sales: Texts = []  # values, or whole columns, that only look like totals or cancellations

    @property
    def named_columns(self) -> list[str]:
        items = self.item_columns
        return [*super().named_columns, *([*(items.columns or []), *items.ignore] if items else ())]

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = {
            "`count_lines`": self.count_lines,
            "`item_columns`": self.item_columns,
            "`layout: wide`": self.layout == "wide",
        }
        if len(given := [name for name, used in shapes.items() if used]) > 1:
            raise ValueError(f"{' and '.join(given)} describe different kinds of table. Keep one.")
        if self.count_lines and "quantity" in self.model_fields_set:
            raise ValueError("with `count_lines`, each line is one unit. Remove it, or remove `quantity`.")
        if self.item_columns and self.revenue:
            raise ValueError("with `item_columns`, a row's `revenue` is not that of one item. Remove it.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_quantity(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the default `quantity` when `count_lines` is set.

        Stored settings are validated again on loading, and having both would then be an error.
        """
        settings: dict[str, Any] = handler(self)
        if self.count_lines:
            settings.pop("quantity", None)
        return settings


class DriverTable(DatedSource):
    value: str | None = None
    frequency: Frequency | None = None

    @model_validator(mode="after")
    def _named_value(self) -> Self:
        if (self.layout == "wide") != (self.value is not None):
            raise ValueError("`layout: wide` and `value`, the driver that its cells hold, go together.")
        return self


class Drivers(Settings):
    price: str | None = None
    known: list[str] = []
    past: list[str] = []
    in_stock: str | None = None
    labels: list[str] = []
    tables: list[DriverTable] = []

    @property
    def ahead(self) -> list[str]:
        """The drivers whose future values are known: the price, and those under `known`."""
        return [*filter(None, [self.price]), *self.known]

    @property
    def columns(self) -> list[str]:
        return [*self.ahead, *self.past, *filter(None, [self.in_stock])]
