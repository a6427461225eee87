"""The input and output of inference: the flags given to `init`, and the drafted settings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from shelfcast.core.config import Frequency
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.draft.columns import Column
from shelfcast.data.read.values.text import fold


@dataclass(frozen=True)
class Choices:
    """The command's flags. None leaves the choice to `init`, and an empty list says that there is none."""

    date: list[str] | None = None
    quantity: str | None = None
    count_lines: bool = False
    item_columns: list[str] | None = None
    product: list[str] | None = None
    location: list[str] | None = None
    price: str | None = None
    revenue: str | None = None
    ignore: list[str] | None = None
    frequency: Frequency | None = None
    date_format: str | None = None
    decimal: str | None = None

    @property
    def keys(self) -> list[str]:
        return [*(self.location or []), *(self.product or [])]

    @property
    def measures(self) -> list[str]:
        return [*filter(None, [self.quantity, self.price, self.revenue]), *(self.item_columns or [])]


@dataclass
class Draft:
    """The drafted settings. `doubts` holds notes for the user, keyed by the setting that they go above."""

    sales: dict[str, Any] = field(default_factory=dict)
    hierarchy: dict[str, list[str]] = field(default_factory=dict)
    drivers: dict[str, Any] = field(default_factory=dict)
    frequency: Frequency = "weekly"
    horizon: int = 1
    needs_calendar: bool = False
    unused: list[str] = field(default_factory=list)
    personal: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def doubt(self, setting: str, text: str) -> None:
        self.doubts[setting].append(text)


def named(columns: Sequence[Column], names: Sequence[str | None] | None) -> list[Column]:
    """The columns that flags name."""
    by_name = {fold(name): column for column in columns for name in (column.name, column.title)}
    for name in filter(None, names or ()):
        if fold(name) not in by_name:
            titles = [column.title for column in columns]
            raise UserError(f"The sales have no column {name!r} with values in it. {suggest(name, titles)}")
    return [by_name[fold(name)] for name in names or () if name]
