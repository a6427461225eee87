"""Coarser periods than the forecast's own, and how much of each fine period lies in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.config import Dataset
from shelfcast.core.config.sources import Weekday
from shelfcast.core.periods import Calendar, Instants

_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Rollups:
    """The coarse periods that the horizon reaches into, of all spans in the dataset's `rollups`."""

    spans: Sequence[str]
    starts: Instants
    complete: Flags  # whether the history and the horizon together cover all of it
    shares: Floats  # fine periods x coarse ones


def rollups(dataset: Dataset, dates: Instants, labelled_by_end: bool) -> Rollups:
    """`dates` label the history and the horizon. A week that lies in two periods is split by its days."""
    moments = _moments(dataset, dates, labelled_by_end)
    spans, starts, complete, shares = [], [], [], []
    for span in dict.fromkeys(dataset.rollups):
        calendar = _calendar(dataset, span)
        before, *_, after = numbers = calendar.index(moments)
        for number in np.unique(numbers[-dataset.horizon - 1 : -1]):
            spans.append(span)
            starts.append(calendar.label(number))
            complete.append(before[-1] < number < after[0])
            shares.append((numbers[1:-1] == number).mean(1))
    return Rollups(spans, np.array(starts, "datetime64[D]"), np.array(complete), np.column_stack(shares))


def _moments(dataset: Dataset, dates: Instants, labelled_by_end: bool) -> Instants:
    """A row for each period, and for one more at either end: a week's days, or else a moment within it."""
    dates = dates.astype("datetime64[s]")
    own = Calendar(dataset.frequency, dates[0], fiscal=dataset.fiscal_periods)
    labels = own.labels(np.arange(-1, len(dates) + 1))[:, None]
    if dataset.frequency != "weekly":
        return labels
    return labels + (np.arange(7) - 6 * labelled_by_end).astype("timedelta64[D]")


def _calendar(dataset: Dataset, span: str) -> Calendar:
    if span == "week":
        return Calendar("weekly", _MONDAY + get_args(Weekday).index(dataset.week_start))
    fiscal = dataset.fiscal if span.startswith("fiscal_") else None
    first = np.datetime64(fiscal.year_start if fiscal else "1970-01-01")
    return Calendar("monthly" if span.endswith("month") else "quarterly", first, fiscal=fiscal)
