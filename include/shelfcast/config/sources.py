"""Settings that say where a table is, and how it is spelt."""

import codecs
import re
from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from shelfcast.config.base import Count, Settings, require_known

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
    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    decimal: Literal[".", ","] | None = None

    @property
    def label(self) -> str:
        """How messages name the source."""
        return self.path or f"the query on {self.connection or self.database}"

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
    timezone: str | None = None

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, date_format: str | None) -> str | None:
        if date_format and "%" not in date_format:
            require_known(date_format, DATE_ORDERS, "date format")
        return date_format

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone and zone not in available_timezones():
            raise ValueError(f"unknown time zone {zone!r}. Name one such as Europe/Rome.")
        return zone


class DatedSource(SourceWithDates):
    date: str | None = None
    date_marks: Literal["start", "end"] = "start"
    layout: Literal["long", "wide"] = "long"


class Sales(DatedSource):
    date: str = "date"
    quantity: str = "quantity"
    revenue: str | None = None
    week_start: Weekday = "monday"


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
        return [*filter(None, [self.price]), *self.known]

    @property
    def columns(self) -> list[str]:
        return [*self.ahead, *self.past, *filter(None, [self.in_stock])]
