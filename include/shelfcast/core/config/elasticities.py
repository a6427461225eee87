"""A price elasticity that the user states for a group of series."""

from pydantic import Field

from shelfcast.core.config.base import Settings


class Elasticity(Settings):
    node: dict[str, str] = {}  # the values of some keys; none for all series
    elasticity: float = Field(ge=-10, le=0)
