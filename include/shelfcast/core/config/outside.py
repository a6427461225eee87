"""Settings for the forecasts that were made elsewhere, and are scored beside ours."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, field_validator, model_validator

from shelfcast.core.config.sources import DriverTable


class OutsideForecast(DriverTable):
    name: str = Field(default="outside", min_length=1, max_length=60)
    value: str = "forecast"
    made_on: str | None = None

    @property
    def named_columns(self) -> list[str]:
        return [*super().named_columns, *filter(None, [self.made_on])]

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if not name.isprintable():  # or it could fake a line of the command's summary
            raise ValueError("write the name as one line of plain text.")
        return name

    @model_validator(mode="after")
    def _named_value(self) -> Self:
        """Unlike a driver table, it has a `value` in either layout."""
        if self.made_on and self.made_on in (self.value, self.date):
            raise ValueError("`made_on` needs a column of its own: the day on which each forecast was made.")
        return self


def require_named_apart(sources: Sequence[OutsideForecast]) -> None:
    names = [one.name for one in sources]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"two are called {twice!r}. Give each a `name` of its own.")
