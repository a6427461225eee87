"""A price elasticity that the user states for a group of series."""

from typing import Any

from pydantic import Field, field_validator

from shelfcast.core.config.base import Settings
from shelfcast.core.config.shapes import SomeTexts


class Elasticity(Settings):
    node: dict[str, SomeTexts] = {}  # the values of some keys or attributes; none for all series
    elasticity: float = Field(ge=-10, le=0, strict=True)

    @property
    def label(self) -> str:
        """How messages name it."""
        return ", ".join(f"{name}: {' or '.join(one)}" for name, one in self.node.items()) or "all series"

    @field_validator("elasticity", mode="before")
    @classmethod
    def _not_positive(cls, value: Any) -> Any:
        if isinstance(value, int | float) and value > 0:
            raise ValueError(
                f"{value:g} would make a higher price sell more. If a price that is 1% higher sells "
                f"{value:g}% less, write -{value:g}."
            )
        return value
