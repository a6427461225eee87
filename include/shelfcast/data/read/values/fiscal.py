"""Labels of fiscal periods, weeks and quarters, such as 2024-P03, FY24 W05 and Q1 FY24."""

import functools
import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from shelfcast.data.read.values.text import text

Unit = Literal["period", "week", "quarter"]
MOST: dict[Unit, int] = {"period": 13, "week": 53, "quarter": 4}  # in a year of any fiscal calendar
_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("p", "pd", "per", "period", "periode", "periodo", "m", "month"), "period"),
    **dict.fromkeys(("w", "wk", "week", "kw"), "week"),
    **dict.fromkeys(("q", "qtr", "quarter"), "quarter"),
}
_GAP = r"[\s._/,'-]*"
_YEAR = rf"(?P<fy>(?:fy|f|gj|fiscal(?: year)?){_GAP})?(?P<year>(?:19|20)?\d\d)(?:[/-](?P<next>(?:20)?\d\d))?"
_PART = rf"(?P<f>f)?(?P<unit>{'|'.join(_UNITS)}){_GAP}(?P<number>\d{{1,3}})(?!\d)"
_SPELLINGS = re.compile(_YEAR + _GAP + _PART), re.compile(_PART + _GAP + _YEAR)


@dataclass(frozen=True)
class Label:
    year: int
    unit: Unit
    number: int
    marked: bool = False  # clearly fiscal, as FY24 W05 is and 2024-W05 is not
    two_years: bool = False  # as in 2023/24, where `year` is the first


def looks_fiscal(values: pl.Series) -> str | None:
    """`period`, `week` or `quarter`, if most of the distinct values are unmistakably fiscal labels."""
    if values.dtype not in (pl.String, pl.Categorical):
        return None
    distinct = text(values.unique()).drop_nulls()
    # Most columns are ruled out here, without a look at each value.
    if distinct.str.contains(r"(?i)[fgp]").sum() <= len(distinct) / 2:
        return None
    labels = (read_label(spelt) for spelt in distinct)
    units = [one.unit for one in labels if one and one.marked and 1 <= one.number <= MOST[one.unit]]
    return max(MOST, key=units.count) if len(units) > len(distinct) / 2 else None


def with_fiscal_headers(names: list[str], dates: list[str]) -> list[str]:
    """Return the column `names` that are periods: the `dates`, and any fiscal labels.

    Fiscal labels are left out unless they outnumber the other dates, because a few among dates are totals.
    """
    labels = {name for name in names if read_label(name)}
    if len(labels) <= len(set(dates) - labels):
        labels = set()
    # Accept week 53 next to week 52, even in a year whose ISO calendar has no week 53.
    labels |= {name for name in names if name.endswith("53") and f"{name[:-2]}52" in dates}
    return [name for name in names if name in labels or name in dates]


@functools.lru_cache(maxsize=10_000)
def read_label(spelt: str) -> Label | None:
    """Parse a label that names its unit, or return None. The number is not checked against the calendar."""
    found = next(filter(None, (one.fullmatch(spelt.lower()) for one in _SPELLINGS)), None)
    if found is None:
        return None
    year = int(found["year"]) if len(found["year"]) == 4 else 1970 + (int(found["year"]) + 30) % 100
    if found["next"] and int(found["next"]) % 100 != (year + 1) % 100:
        return None
    # 12P3 could be any code.
    marked = bool(found["fy"] or found["f"] or (found["unit"].startswith("p") and len(found["year"]) == 4))
    return Label(year, _UNITS[found["unit"]], int(found["number"]), marked, bool(found["next"]))
