"""A retail calendar: years of 52 or 53 whole weeks, with quarters of 4-4-5, 4-5-4 or 5-4-4 weeks."""

import calendar
import datetime
import re
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from shelfcast.core.config.base import Settings, require_known

YearEnd = Literal["nearest", "last"]
PATTERNS = ("4-4-5", "4-5-4", "5-4-4")
# For each rule, the most days that a fiscal year may end after the end of its calendar month.
LATEST: dict[YearEnd, int] = {"nearest": 3, "last": 0}
THIRTEEN_PERIODS = (
    "Years of 13 periods are not supported. Export the sales by day or week, and set `frequency: weekly`."
)


class Fiscal(Settings):
    pattern: str
    year_start: datetime.date  # the first day of any one fiscal year
    # Years end on a fixed weekday: the one nearest to the end of a month, or the last one in that month.
    year_end: YearEnd | None = None
    year: int | None = None  # the number of the year that `year_start` begins

    @property
    def weeks(self) -> list[int]:
        """The number of weeks in each of the 12 periods of a 52-week year."""
        return [int(weeks) for weeks in self.pattern.split("-")] * 4

    @property
    def month_end(self) -> datetime.date:
        """The calendar month end that is nearest to `year_start`, to which the fiscal year is anchored."""
        day = self.year_start - datetime.timedelta(15)
        return day.replace(day=calendar.monthrange(day.year, day.month)[1])

    @property
    def fitting_rules(self) -> list[YearEnd]:
        late = (self.year_start - self.month_end).days - 1
        return [rule for rule, latest in LATEST.items() if latest - 7 < late <= latest]

    @property
    def rule(self) -> YearEnd:
        """The year-end rule. If none is set and both fit, it is `nearest`, as in the NRF's calendar."""
        return self.year_end or self.fitting_rules[0]

    @property
    def first_calendar_year(self) -> int:
        """The calendar year of the first month of the fiscal year that begins at `year_start`."""
        return self.month_end.year + (self.month_end.month == 12)

    @property
    def number(self) -> int:
        """The number of the fiscal year that begins at `year_start`.

        By default it is the calendar year that holds most of it, or the later one in a tie.
        """
        return self.year or self.month_end.year + (self.month_end.month >= 6)

    @property
    def shape(self) -> tuple[str, YearEnd, int, int]:
        """A key that is equal for any two fiscal calendars with the same periods."""
        return self.pattern, self.rule, self.month_end.month, self.year_start.weekday()

    @field_validator("pattern", mode="before")
    @classmethod
    def _known_pattern(cls, pattern: Any) -> str:
        spelt = "-".join(re.findall(r"\d", str(pattern)))  # also 445 and 4/4/5
        if "13" in str(pattern) or spelt.startswith("4-4-4"):
            raise ValueError(f"{pattern!r} has periods of four weeks. {THIRTEEN_PERIODS}")
        require_known(spelt if spelt in PATTERNS else str(pattern), PATTERNS, "pattern")
        return spelt

    @field_validator("year_start", mode="before")
    @classmethod
    def _written_as_date(cls, start: Any) -> Any:
        # Pydantic would read a bare number as a Unix timestamp.
        if not re.fullmatch(r"(19|20)\d\d-\d\d-\d\d", str(start)):
            raise ValueError(f"{start!r} is not a date. Write a fiscal year's first day, as in 2023-01-29.")
        return start

    @model_validator(mode="after")
    def _fitting(self) -> Self:
        start, end = self.year_start, self.year_start - datetime.timedelta(1)
        if not self.fitting_rules:
            raise ValueError(
                f"the year before {start} would end on {end:%A %d %B}, which is neither the last such "
                "weekday of a month nor the one nearest to a month's end. Give the first day of period 1 "
                "as `year_start`. For years that end by another rule, date the labels through a `calendar`."
            )
        if self.rule not in self.fitting_rules:
            raise ValueError(
                f"by `year_end: {self.rule}`, no year ends on {end:%A %d %B %Y}. "
                f"Set `year_end: {self.fitting_rules[0]}`, or correct `year_start`."
            )
        years = sorted({start.year, self.month_end.year + 1, (start + datetime.timedelta(363)).year})
        if self.year is not None and self.year not in years:
            raise ValueError(
                f"the year that begins on {start} cannot be fiscal {self.year}. "
                f"Set `year` to {' or '.join(map(str, years))}, or correct `year_start`."
            )
        return self
