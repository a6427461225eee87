"""A plan whose rows have a `start` and an `end`: when each holds, and what that makes of a period."""

import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.data.prepare.planner.date_ranges import CLOSES, OPENS, read_steps
from shelfcast.data.prepare.rows import Values
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import DriverSheet
from shelfcast.data.read.values.dates import without_placeholders
from shelfcast.data.read.values.text import blank

SINCE, UNTIL = "_since", "_until"  # in periods since the horizon began
Slot = tuple[float, Indices]  # a stretch in which no row begins or ends: its share of a period, and its rows
_NEVER = 1e6  # finite, so that of two ranges without an end the later is the shorter


def read_ranges(table: DriverSheet, timeline: Timeline, values: Values) -> pl.DataFrame:
    """The rows whose dates make sense, with SINCE and UNTIL. The others go to the findings."""
    sheet, findings = table.sheet, values.findings
    rows = sheet.collect(sheet.schema)
    rows = rows.with_columns(without_placeholders(rows["end"]))
    steps = pl.DataFrame(read_steps(sheet, rows, table.source, values.dataset, timeline, findings))
    since, until = steps.select(OPENS.round(9), CLOSES.fill_null(_NEVER).clip(None, _NEVER).round(9))
    faults = [
        ("blank", "start", blank(rows["start"])),
        ("unreadable_date", "start", steps["start"].is_null() & ~blank(rows["start"])),
        ("unreadable_date", "end", steps["end"].is_null() & ~blank(rows["end"], markers=True)),
        ("backwards", "end", (until <= since).fill_null(False)),
    ]
    for check, column, failing in faults:
        findings.add_rows(check, sheet, column, rows.filter(failing))
    rows = rows.with_columns(since.alias(SINCE), until.alias(UNTIL))
    return rows.remove(pl.any_horizontal(failing for *_, failing in faults))


def with_slots(rows: pl.DataFrame, horizon: int) -> tuple[pl.DataFrame, list[list[Slot]]]:
    """The `rows` that reach into the horizon, and the slots of each step."""
    rows = rows.filter(pl.col(SINCE) < horizon, pl.col(UNTIL) > 0)
    since, until = rows[SINCE].to_numpy(), rows[UNTIL].to_numpy()
    edges = np.unique(np.concatenate([since, until, np.arange(horizon + 1)]).clip(0, horizon))
    slots: list[list[Slot]] = [[] for _ in range(horizon)]
    for first, last in itertools.pairwise(edges):
        slots[int(first)].append((last - first, np.flatnonzero((since <= first) & (until >= last))))
    return rows, slots


def period_value(
    slots: Sequence[tuple[float, Floats]], is_label: bool, is_price: bool, needs_half: bool
) -> tuple[Floats, Flags]:
    """Each series' mean over one period's `slots`, and whether a value was left out as too short.

    A day without a row has no price change, so a change counts for its days. Nothing is known of such a day's
    price or temperature, so those stand for the whole period or not at all, as in a plan by day.
    """
    share, values = np.array([one for one, _ in slots]), np.array([one for _, one in slots])
    if is_label:
        return np.fmax.reduce(values), np.zeros(values.shape[1], bool)
    changed = (values < 0) & is_price  # the negative of a factor: see `price_changes`
    stated = np.isfinite(values) & ~changed
    covered = share @ stated
    enough = covered > (0.5 - 1e-6 if needs_half else 0)
    change = np.where(changed.any(0), share @ np.where(changed, values, -1), np.nan)
    mean = ratio(share @ np.where(stated, values, 0), covered)
    return np.where(enough, mean, change), np.where(enough, changed.any(0), covered > 0)
