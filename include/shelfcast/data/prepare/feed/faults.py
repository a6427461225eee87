"""Decide which of the sudden changes count as unknown, and which group each one belongs to."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.config import Dataset
from shelfcast.core.events import events
from shelfcast.core.hierarchy import matching
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.feed.changes import Change, Shifts, gain, silences, usual
from shelfcast.data.prepare.feed.doubt import DOUBT, Doubt
from shelfcast.data.prepare.feed.groups import Totals, is_narrow, may_be_stores, watched_periods
from shelfcast.data.prepare.run_shape import RunShape

# The smallest factors that are doubted: of units, of the series with a line, and of the lines in each.
_UNITS, _CELLS, _COPIES = 1.6, 1.25, 1.5
_RESCALED = 5  # demand for many series does not jump by this factor and stay there
_SHARED = 0.8  # of a group's move, in logarithms, that its typical series must have made
_COMMON = 3  # groups of a level that have had such a change before
CHECK, FIRST, LAST, FACTOR, USUAL = "_check", "_first", "_last", "_factor", "_usual"
_SET_ASIDE = "vanished", "volume", "resent", "past_fault"


def find_faults(
    dataset: Dataset, layout: RunShape, parts: Iterable[Iterable[pl.DataFrame]], open_: Flags
) -> pl.DataFrame:
    """A row for each change: its group's keys, CHECK, FIRST and LAST date, FACTOR and USUAL units.

    `parts` has every partition's `group_totals`, by level.
    """
    totals = [Totals.added(own, keys) for own, keys in zip(parts, layout.watched, strict=True)]
    doubt, periods = DOUBT[dataset.frequency], watched_periods(dataset, layout.length)
    traded, listed = (
        one[periods].reshape(-1, doubt.tick).max(1) for one in (open_, _listed_events(dataset, layout))
    )
    levels = [_Level(dataset, one, totals[0], traded, listed) for one in totals]
    faults = _best_explained([(one, *found) for one in levels for found in one.faults()])
    dates = layout.instants[periods].tolist()
    rows = [
        {key.name: key[one.group] for key in level.totals.keys}
        | {CHECK: check, FACTOR: one.found / one.usual, USUAL: one.usual}
        | {FIRST: dates[one.first * doubt.tick], LAST: dates[one.end * doubt.tick - 1]}
        for level, check, one in faults
    ]
    schema: dict[str, Any] = dict.fromkeys([*dataset.keys, CHECK], pl.String)
    schema |= dict.fromkeys([FIRST, LAST], pl.Datetime("ms")) | dict.fromkeys([FACTOR, USUAL], pl.Float64)
    return pl.DataFrame(rows, schema)


def set_aside(faults: pl.DataFrame, series: pl.DataFrame, keys: Sequence[str], dates: Instants) -> Flags:
    """Series x dates: the sales that count as unknown."""
    faults = faults.filter(pl.col(CHECK).is_in(_SET_ASIDE))
    found = np.zeros((series.height, len(dates)), bool)
    spans = faults[FIRST].to_numpy(), faults[LAST].to_numpy()
    for members, first, last in zip(matching(faults, series, keys), *spans, strict=True):
        found[members.indices] |= (dates >= first) & (dates <= last)
    return found


@dataclass(frozen=True, eq=False)
class _Level:
    dataset: Dataset
    totals: Totals
    whole: Totals
    traded: Flags
    listed: Flags  # the ticks of the user's own events

    @property
    def doubt(self) -> Doubt:
        return DOUBT[self.dataset.frequency]

    @property
    def narrow(self) -> bool:
        return is_narrow(self.dataset, self.totals.keys.columns)

    @cached_property
    def units(self) -> Floats:
        return self._known(self.totals.units)

    @cached_property
    def selling(self) -> Floats:
        return self._selling(self.totals.units)

    @cached_property
    def usual_units(self) -> Floats:
        return usual(self.selling, self.doubt.cycle)

    def faults(self) -> Iterator[tuple[str, Change]]:
        """Each change in units, with the name of its check."""
        recent, taken = max(len(self.traded) - self.doubt.window, 0), np.zeros(self.units.shape, bool)
        for change in self._repeats():
            if change.end > recent:
                taken[change.group, change.ticks] = True
                yield "resent" if change.first >= recent else "long_resent", change
        excused = np.where(self._excused, np.nan, self.units)
        of_stores = len(self.units) > 1 and may_be_stores(self.dataset, self.totals.keys.columns)
        for change in chain(
            silences(excused, self.doubt.cycle, recent, of_stores), self._shifts(recent, taken)
        ):
            if not (self._is_yearly(change) or self._is_turnover(change) or self._is_common(change)):
                taken[change.group, change.ticks] = True
                yield self._check(change), change

    def _repeats(self) -> Iterator[Change]:
        """Where a series has a fixed number of lines, more are never demand. If it has one, they are
        followed for a year.

        Till lines do grow with demand, so they are doubted only if the units rose by the same whole factor.
        """
        totals, doubt, lines = self.totals, self.doubt, ratio(self.whole.lines, self.whole.cells, 1)
        fixed = np.isclose(lines, lines.round()).sum() > lines.size / 2
        single = fixed and (lines[self.whole.cells > 0] == 1).any()
        if self.dataset.rules.overlaps == "sum" or (self.narrow and not fixed):
            return
        # The search takes its values for counts, and so allows for counting noise.
        copies = ratio(totals.lines, totals.cells) * (100 if fixed else np.median(totals.cells, 1)[:, None])
        search = Shifts(doubt, _COPIES, max(len(self.traded) - (doubt.year if single else doubt.window), 0))
        for change in search.changes(self._selling(copies), None, np.zeros(copies.shape, bool)):
            units, times = self._in_units(change), max(round(change.factor), 2)
            alike = abs(change.factor / times - 1) < (0.04 if fixed else 0.12)
            if alike and (units.factor**2 > times if fixed else abs(units.factor / times - 1) < 0.12):
                yield units

    def _shifts(self, since: int, taken: Flags) -> Iterator[Change]:
        """Shifts in units, and then in the series that have a line, which vary less."""
        for name, least, excused in (("units", _UNITS, self._excused), ("cells", _CELLS, False)):
            values = getattr(self.totals, name)
            rest = self._selling(getattr(self.whole, name) - values) if len(values) > 1 else None
            if rest is not None:
                rest[rest <= 0] = np.nan
            search = Shifts(self.doubt, least, since)
            for change in search.changes(self._selling(values), rest, taken | excused):
                units = self._in_units(change)
                # Fewer rows with the same units are an export that has begun to leave out its zeros.
                fewer = max(change.factor, units.factor**2) * _CELLS < 1
                if self._is_shared(units) if name == "units" else fewer:
                    yield units

    def _is_shared(self, change: Change) -> bool:
        """Whether the group's series moved together. A bulk order is no fault of the feed."""
        roots = self._selling(self.totals.roots)[change.group]
        found, due = self._compared(roots, usual(roots[None], self.doubt.cycle)[0], change.first, change.end)
        return bool(4 * np.log(found / due) / np.log(change.factor) > _SHARED)

    def _check(self, change: Change) -> str:
        ended, several = change.end < len(self.traded), self._is_several(change)
        unreal = (change.factor > _RESCALED and several) or (change.factor < 1 / _RESCALED and ended)
        if change.end - change.first > self.doubt.patience and not unreal:
            return "lasting_change"
        if change.end <= len(self.traded) - self.doubt.patience:
            return "past_fault"
        return "volume" if change.found else "vanished"

    def _is_several(self, change: Change) -> bool:
        return bool(self.totals.live[change.group, -1] > self.doubt.tick)

    def _is_yearly(self, change: Change) -> bool:
        """Whether much the same happened a year before, give or take two ticks."""
        own = self.units[change.group], self.usual_units[change.group]
        for lag in range(self.doubt.year - 2, min(self.doubt.year + 3, change.first)):
            sold, due = self._compared(*own, change.first - lag, change.end - lag)
            if due and _alike(sold, due, change.factor):
                return True
        return False

    def _is_turnover(self, change: Change) -> bool:
        """Whether new series brought a rise, or a store or an item under a new name has taken a fall over."""
        totals, ticks = self.totals, change.ticks
        if change.factor > 1:
            return not _alike(
                change.found - totals.of_new[change.group, ticks].sum(), change.usual, change.factor
            )
        born = totals.live[:, max(change.first - self.doubt.cycle - 1, 0)] == 0
        return bool(totals.units[born, ticks].sum() > (change.usual - change.found) / 2)

    def _is_common(self, change: Change) -> bool:
        """Whether the level's history shows that its groups do this.

        Items come and go, as do a store's small categories, and a store of one series has its ups and downs.
        """
        lone = len(self.units) > 1 and not self._is_several(change) and 0 < change.factor < _RESCALED
        sold, due = self.units[:, : change.first], self.usual_units[:, : change.first]
        alike = _alike(sold, due, change.factor) & (np.abs(np.sqrt(sold) - np.sqrt(due)) > 2)
        return (self.narrow or lone) and int(alike.any(1).sum()) >= _COMMON

    @cached_property
    def _excused(self) -> Flags:
        """Where the user has said that something is on.

        What is on everywhere does not excuse one group, unless it has shut nearly everything.
        """
        if len(self.units) == 1:
            return (self.totals.marked > self.totals.live / 4) | self.listed
        own, everywhere = (one.marked > one.live / 2 for one in (self.totals, self.whole))
        shut = self.whole.units * _RESCALED < usual(self.whole.units, self.doubt.cycle)[:, : own.shape[1]]
        return own & (~everywhere | shut)

    def _known(self, values: Floats) -> Floats:
        return np.where(self.traded & (self.totals.live > 0), values, np.nan).astype(np.float32)

    def _selling(self, values: Floats) -> Floats:
        """Without the ticks in which nothing sold, so that the end of a silence is no rise."""
        return np.where(self.totals.units > 0, self._known(values), np.float32("nan"))

    def _in_units(self, change: Change) -> Change:
        own = self.selling[change.group], self.usual_units[change.group]
        found, due = self._compared(*own, change.first, change.end)
        return replace(change, found=found, usual=max(due, 1e-9))

    def _compared(self, values: Floats, usuals: Floats, first: int, end: int) -> tuple[float, float]:
        """The sum of one group's `values` over a stretch, and the usual sum."""
        found, due = values[first:end], usuals[first + np.arange(end - first) % self.doubt.cycle]
        known = np.isfinite(found + due)
        return float(found[known].sum()), float(due[known].sum())


def _alike(sold: Any, due: Any, factor: float) -> Any:
    """Whether `sold` is off in the direction of the `factor`, and at least half as far in logarithms."""
    half = max(np.sqrt(factor), 1 / _RESCALED)
    return sold > half * due if factor > 1 else sold < half * due


def _best_explained(faults: list[tuple[_Level, str, Change]]) -> list[tuple[_Level, str, Change]]:
    """A store's fault shows in its state and in every category too. Keep the level that explains it best.

    Of levels that explain it about as well, that is the one with the fewest groups, and then the finest.
    """
    gains: dict[tuple[int, bool], dict[_Level, list[float]]] = defaultdict(lambda: defaultdict(list))
    for level, _, one in faults:
        for tick in range(one.first, one.end):
            whole = gain(np.array(one.found), np.array(one.usual))
            gains[tick, one.factor > 1][level].append(float(whole) / (one.end - one.first))
    best = {}
    for when, found in gains.items():
        most = max(map(sum, found.values()))
        good = [level for level in reversed(found) if sum(found[level]) >= 0.8 * most]
        best[when] = min(good, key=lambda level: (len(found[level]), -round(sum(found[level]) / most, 2)))
    return [
        (level, check, one)
        for level, check, one in faults
        if any(best[tick, one.factor > 1] is level for tick in range(one.first, one.end))
    ]


def _listed_events(dataset: Dataset, layout: RunShape) -> Flags:
    """The periods of the history that hold a day of one of the user's own events."""
    dates, found = layout.instants[: layout.length + 1].astype("datetime64[D]"), np.zeros(layout.length, bool)
    first, last = (one.item().year for one in dates[[0, -1]])
    for event in (
        events((), dataset.events, range(first, last + 1))[: len(dataset.events)] if dataset.events else ()
    ):
        begins, ends = event.starts[:, None] - event.before, event.starts[:, None] + event.days + event.after
        found |= ((dates[:-1] < ends) & (dates[1:] >= begins)).any(0)
    return found
