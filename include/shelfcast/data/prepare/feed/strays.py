"""Find rows dated after the sales end, such as advance orders, so that they do not set the cutoff."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from shelfcast.core.arrays import Indices
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.limits import rows_on
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet

_COMPARED = 28  # dates
_THIN, _ALL_THIN = 0.6, 0.2  # of the usual rows: on any one date of a stray tail, and over all of its time
_FEW = 25  # rows, which may well be missing by chance
_LATE_DAYS = 28
_MOST_DAYS = 183  # with rows. A longer tail is how the business now is.


def without_stray_tail(
    dataset: Dataset,
    sheets: Sequence[Sheet],
    instants: Instants,
    rows: Indices,
    as_of: datetime | None,
    findings: Findings,
) -> Instants:
    """The `instants` up to the end of the sales. `rows` counts the rows at each.

    Where the last rows may as well be a business that has shrunk or reopened, it asks for the cutoff. A run
    with a date `as_of` need not ask, since the dates before that have come.
    """
    seen = instants <= (np.datetime64(as_of) if as_of else instants[-1])
    days, numbers = np.unique(instants[seen].astype("datetime64[D]"), return_inverse=True)
    if dataset.rules.sudden_changes == "demand" or len(days) <= _COMPARED // 4:
        return instants
    count, gaps = _stray_tail(days, np.bincount(numbers, rows[seen])), np.diff(days).astype(np.int64)
    if count:
        unclear = gaps[-count:].sum() > _LATE_DAYS and count * np.median(gaps) > 0.8 * gaps[-count:].sum()
    else:
        unclear = gaps[-1] > max(_LATE_DAYS, 3 * gaps[:-1].max()) and dataset.limits.gap_days is None
    if not (count or unclear) or (unclear and as_of):
        return instants
    strays = days[-max(count, 1) :]
    for sheet, found in rows_on(sheets, strays):
        if unclear:
            quoted = "; ".join(sheet.examples(found, sheet.date))
            raise UserError(
                f"{sheet.name}, column {sheet.date!r}: the sales seem to end on {days[-len(strays) - 1]}, "
                f"but there are later rows: {found.height:,} ({quoted}). "
                "Correct or remove them, or say with `--cutoff` which period is the last one of sales."
            )
        findings.add_rows("stray_dates", sheet, sheet.date, found)
    return instants[instants < strays[0]]


def _stray_tail(days: Instants, rows: Indices) -> int:
    """How many of the last `days` have far too few `rows` to be sales. The days are distinct and sorted."""
    numbers = days.astype(np.int64)
    busiest = np.maximum.accumulate(rows[::-1])[::-1]
    for first in np.flatnonzero(busiest[1:] < _THIN * rows[:-1]) + 1:
        before, tail = slice(max(first - _COMPARED, 0), first), slice(first, None)
        if first < 4 or len(days) - first > first:
            continue
        spacing, elapsed = np.diff(numbers[before]).mean(), numbers[-1] - numbers[first - 1]
        typical = np.median(rows[before])
        expected = typical * elapsed / spacing
        last_year = (numbers > numbers[first - 1] - 364) & (
            numbers <= min(numbers[-1] - 364, numbers[first - 1])
        )
        out_of_season = numbers[0] < numbers[first] - 364 and rows[last_year].sum() < _THIN * expected * min(
            364 / elapsed, 1
        )
        # A weekend or a holiday is thin too.
        brief = elapsed <= 3 or expected < _FEW
        thin = busiest[first] < _THIN * typical and rows[tail].sum() < _ALL_THIN * expected
        if thin and not (brief or out_of_season) and (len(days) - first) * spacing <= _MOST_DAYS:
            return len(days) - int(first)
    return 0
