"""A user's own events."""

import datetime
import itertools
import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from shelfcast.core.config.base import Settings

Days = Annotated[int, Field(ge=0, le=90, strict=True)]


class OwnEvent(Settings):
    name: str = Field(min_length=1)
    dates: list[datetime.date] = []  # the first day of each occurrence, past and future
    every: str | None = None  # month and day, for an event on the same date each year
    days: int = Field(default=1, ge=1, le=90, strict=True)
    before: Days = 7
    after: Days = 7

    @field_validator("dates", mode="before")
    @classmethod
    def _written_as_dates(cls, dates: Any) -> Any:
        dates = dates if isinstance(dates, list) else [dates]
        for one in dates:
            # Pydantic would read a bare number as a Unix timestamp, and 03/04/2024 is ambiguous.
            if not isinstance(one, datetime.date) and not re.fullmatch(r"\d{4}-\d\d-\d\d", str(one)):
                raise ValueError(f"{one!r} is not a date. Write year, month and day, as in 2024-05-12.")
        return dates

    @field_validator("every", mode="before")
    @classmethod
    def _day_of_every_year(cls, every: Any) -> Any:
        try:
            return None if every is None else datetime.date.fromisoformat(f"2001-{every}").strftime("%m-%d")
        except ValueError:
            raise ValueError(
                f'{every!r} is not a day of every year. Write month and day, as in "03-08" for 8 March.'
            ) from None

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if bool(self.dates) == bool(self.every):
            raise ValueError(f"give {self.name!r} either `dates` or `every`.")
        for one, following in itertools.pairwise(sorted(set(self.dates))):
            if (following - one).days <= self.days:
                raise ValueError(
                    f"{self.name!r} on {one} runs into {following}. List only the first day of each "
                    "occurrence, and give its length in `days`."
                )
        return self
