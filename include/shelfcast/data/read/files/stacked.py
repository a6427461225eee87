"""A header of several rows, joined into one name per column."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import polars as pl

from shelfcast.data.read.date_parts import joined, month_numbers, part_numbers
from shelfcast.data.read.values.text import fold

DAY = re.compile(r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[ -][^\W\d_]{3,9}[ -]\d{2,4})([ T]\d.*)?\s*")
_YEAR = re.compile(r"\D{0,5}(19|20)\d\d(\.0|\D{0,4})|(?i:[fc]y ?|')\d\d")


@dataclass(frozen=True)
class Stacked:
    names: list[str]
    periods: int = 0  # the number of columns whose header cells combine into a date
    flaw: str | None = None  # why those dates cannot be trusted


def stacked(rows: Sequence[Sequence[str]], wanted: Callable[[str], bool]) -> Stacked:
    columns = [[" ".join(cell.split()) for cell in cells] for cells in zip_longest(*rows, fillvalue="")]
    lowest = [next(filter(None, reversed(cells)), "") for cells in columns]
    below = [next(filter(None, reversed(cells[1:])), "") for cells in columns]
    _spread(columns)
    names = [" ".join({fold(cell): cell for cell in cells if cell}.values()) for cells in columns]
    periods, flaw = _periods(tuple(cells[0] for cells in columns), tuple(below))
    first = min(periods, default=0)
    for position, (name, own) in enumerate(zip(names, lowest, strict=True)):
        # Left of the periods, what stands above a name is a caption, such as "Sum of units".
        if position < first or (wanted(own) and not wanted(name) and lowest.count(own) == 1):
            names[position] = own
    return Stacked([periods.get(position, name) for position, name in enumerate(names)], len(periods), flaw)


def _spread(columns: list[list[str]]) -> None:
    """Fill upper header cells to the right, in place, as for a year that is written once above its months."""
    for before, cells in pairwise(columns):
        for row in range(len(cells) - 1):
            if cells[row] or not any(cells[row + 1 :]):
                break
            cells[row] = before[row] if any(before[row + 1 :]) else ""


@functools.lru_cache(maxsize=32)
def _periods(upper: tuple[str, ...], lower: tuple[str, ...]) -> tuple[dict[int, str], str | None]:
    """Return the date of each column that has a year above a month, quarter, week or fiscal period.

    The second value says what is wrong with those dates, if anything is.
    """
    if len(days := {n: cell for n, cell in enumerate(lower) if DAY.fullmatch(cell)}) > 1:
        return days, None
    spelt = [cell if _YEAR.fullmatch(cell) else None for cell in upper]
    if not any(spelt):
        return {}, None
    years, cells = pl.Series(spelt, dtype=pl.String), pl.Series(lower, dtype=pl.String)
    dated = part_numbers("year", years).is_not_null()
    if dated.sum() < 2:
        return {}, None
    part = _part(years.filter(dated), cells.filter(dated), " ".join([*upper, *lower]))
    numbers = part_numbers(part, cells)
    own = joined({"year": years, part: cells}).to_list()
    found = {n: one for n, one in enumerate(own) if one}
    if part == "month" and not found and (dated & numbers.is_not_null()).any():
        return {}, "has months under a fiscal year. Write the calendar year above each month"
    if not found:
        return {}, None
    if min(found) and numbers[min(found) - 1] is not None:
        return found, f"has no year above {lower[min(found) - 1]!r}. Write each year above its first {part}"
    wraps = any(upper[a] == upper[b] and {numbers[a], numbers[b]} == {12, 1} for a, b in pairwise(found))
    if part == "month" and wraps:
        return found, "has a January beside a December of the same year. Write the calendar year above each"
    # Give quarter totals among the months a quarter's name, so that they are recognised and skipped later.
    quarters = enumerate(joined({"year": years, "quarter": cells})) if part != "quarter" else ()
    return {n: one for n, one in quarters if one and n > min(found)} | found, None


def _part(years: pl.Series, cells: pl.Series, captions: str) -> str:
    """Guess whether the header cells under the years are months, weeks, quarters or fiscal periods."""
    bare = cells.str.contains(r"^\d+$")
    if bare.sum() <= len(cells) / 2:
        counts = {part: part_numbers(part, cells).count() for part in ("quarter", "week", "period")}
        counts = {"month": month_numbers(cells).count()} | counts
        return max(counts, key=lambda part: counts[part])
    highest = max(map(int, cells.filter(bare)))
    if highest > 13 or re.search(r"(?i)\b(week|woche|kw|semaine|semana|settimana)", captions):
        return "week"
    if highest == 13:  # weeks would not start again after 13
        return "period" if years.filter(bare).n_unique() > 1 else "week"
    return "quarter" if highest <= 4 and years.filter(bare).n_unique() > 1 else "month"
