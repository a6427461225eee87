"""Settings for tables that are not one row per date and item: dates in parts, item columns and filters."""

from datetime import date
from typing import Annotated, Any, Self

import yaml
from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from shelfcast.core.config.base import Settings

_PART_SETS = (("month",), ("month", "day"), ("week",), ("quarter",), ("period",))
_LISTS = ("in", "not_in", "starts_with", "not_starts_with")


def _as_texts(values: Any) -> Any:
    if values is None:
        return None
    listed = values if isinstance(values, list | tuple) else [values]
    return [
        str(one).lower()
        if isinstance(one, bool)
        else str(one)
        if isinstance(one, int | float | date)
        else one
        for one in listed
    ]


Texts = Annotated[list[str], BeforeValidator(_as_texts)]  # one value stands for a list of one
SomeTexts = Annotated[list[str], Field(min_length=1), BeforeValidator(_as_texts)]
Name = Annotated[str, Field(min_length=1)]


class DateParts(Settings):
    year: Name
    month: Name | None = None
    day: Name | None = None
    week: Name | None = None
    quarter: Name | None = None
    period: Name | None = None

    @property
    def columns(self) -> dict[str, str]:
        """The column name of each part that is set."""
        return self.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _make_a_date(self) -> Self:
        if tuple(self.columns)[1:] not in _PART_SETS:
            raise ValueError("give `year` with `month`, `month` and `day`, `week`, `quarter` or `period`.")
        if len({name.strip().casefold() for name in self.columns.values()}) < len(self.columns):
            raise ValueError("each part needs a column of its own. If one holds the whole date, use `date`.")
        return self


class ItemColumns(Settings):
    key: Name
    columns: SomeTexts | None = None
    ignore: Texts = []

    @model_validator(mode="after")
    def _listed_once(self) -> Self:
        names = [name.strip().casefold() for name in [*(self.columns or []), *self.ignore]]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"{twice!r} is listed twice. Name it once, in `columns` or in `ignore`.")
        return self


class Condition(Settings):
    model_config = ConfigDict(serialize_by_alias=True)

    column: Name
    in_: SomeTexts | None = Field(default=None, alias="in")
    not_in: SomeTexts | None = None
    starts_with: SomeTexts | None = None
    not_starts_with: SomeTexts | None = None
    at_least: float | None = Field(default=None, allow_inf_nan=False)
    at_most: float | None = Field(default=None, allow_inf_nan=False)
    blank: bool | None = None

    @property
    def tests(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"column"})

    @property
    def label(self) -> str:
        """How messages name it."""

        def spelt(value: Any) -> str:
            if isinstance(value, list):
                return f"[{', '.join(value[:5])}{', ...' * (len(value) > 5)}]"
            return str(value).lower().removesuffix(".0")

        return ", ".join(f"{test}: {spelt(value)}" for test, value in self.tests.items())

    @field_validator("at_least", "at_most", mode="before")
    @classmethod
    def _no_date(cls, bound: Any) -> Any:
        if isinstance(bound, date | bool):
            raise ValueError("give a number. To leave out dates, use `history` or a cutoff.")
        return bound

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if not self.tests:
            raise ValueError(
                f"say what {self.column!r} must hold, with {', '.join(_LISTS)}, at_least, at_most or blank."
            )
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("`at_least` is above `at_most`, so no row could pass. Swap them.")
        if not all(start.strip() for start in [*(self.starts_with or []), *(self.not_starts_with or [])]):
            raise ValueError("every value starts with an empty text. For empty cells, use `blank`.")
        return self


def keep_as_written(node: yaml.MappingNode) -> None:
    """Make YAML load the cell values and column names in this mapping as strings.

    It would otherwise read NO as false, 010 as 8 and 1:30 as 90.
    """
    given = {key.value: value for key, value in node.value if isinstance(key, yaml.ScalarNode)}
    if "elasticity" in given and isinstance(chosen := given.get("node"), yaml.MappingNode):
        given = {key.value: value for key, value in chosen.value if isinstance(key, yaml.ScalarNode)}
        names = list(given)
    elif "column" in given:
        names = ["column", *_LISTS] if given.keys() & {*_LISTS, "at_least", "at_most", "blank"} else []
        names.append("value_set")  # of an expectation
    else:
        names = ["columns", "ignore"] if "key" in given else ["fill_down", "count_as_sales"]
    for value in (given[name] for name in names if name in given):
        if value.tag.endswith(":null"):
            continue
        for one in value.value if isinstance(value, yaml.SequenceNode) else [value]:
            if isinstance(one, yaml.ScalarNode):
                one.tag = "tag:yaml.org,2002:str"
