"""Find sudden changes in a matrix of groups x ticks, for which a group's own history has no precedent.

A stretch is compared with the *usual* before it. Its precedents are the earlier stretches of its length, so
seasons, promotions and closing days need no model.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shelfcast.core.arrays import Flags, Floats, observed_mean, row_blocks
from shelfcast.data.prepare.feed.doubt import Doubt

_COMPARED = 8  # the usual is the median of so many comparable ticks, of which half must be known
_SURE = 6  # standard deviations
_BEGINS = 2.5  # the same, for the first tick alone
_FEW = 12  # units that may well fail to sell by chance


@dataclass(frozen=True)
class Change:
    group: int
    first: int
    end: int  # the tick after its last
    found: float
    usual: float

    @property
    def ticks(self) -> slice:
        return slice(self.first, self.end)

    @property
    def factor(self) -> float:
        return self.found / self.usual


def silences(values: Floats, cycle: int, since: int, of_stores: bool) -> Iterator[Change]:
    """The runs of zeros from the tick `since` on, unless the group has had such runs more than once.

    `values` are NaN where unknown. A tick on which the group never sells, such as a Sunday, does not count.
    Stores never stop by chance, however much their sales vary, but a lumpy product does.
    """
    for group in np.flatnonzero((values[:, since:] == 0).any(1)):
        own = values[group]
        usuals, sold = usual(own[None], cycle)[0], np.append(np.flatnonzero(own > 0), len(own))
        lengths, few = np.zeros(0), _FEW * max(1, 0 if of_stores else _noise(own[None], usuals[None])[0] / 3)
        for run in np.unique(np.searchsorted(sold, np.flatnonzero((own == 0) & (usuals[: len(own)] > 0)))):
            ticks = np.arange(sold[run - 1] + 1, sold[run])
            due = np.nan_to_num(usuals[ticks[0] + np.arange(len(ticks)) % cycle]) * (own[ticks] == 0)
            ticks = ticks[due > 0]
            if due.sum() > few and ticks[0] >= since and (2 * lengths >= len(ticks)).sum() < 2:
                yield Change(int(group), int(ticks[0]), int(sold[run]), 0, float(due.sum()))
            lengths = np.append(lengths, len(ticks))


@dataclass(frozen=True)
class Shifts:
    """A search for stretches that lie above or below the usual by a steady factor."""

    doubt: Doubt
    least: float  # the smallest factor, up or down, that is doubted
    since: int  # the first tick at which a change may begin

    def changes(self, values: Floats, rest: Floats | None, excused: Flags) -> Iterator[Change]:
        """`values` are NaN where unknown. `rest` has those of all other groups together, if there are any."""
        for rows in row_blocks(values):
            for group in rows.start + np.flatnonzero(self._beginnings(values[rows])[0].any(1)):
                own = np.where(excused[group], np.nan, values[group])
                while change := self._clearest(int(group), own, None if rest is None else rest[group]):
                    yield change
                    own[change.ticks] = np.nan

    def _beginnings(self, values: Floats) -> tuple[Flags, Floats, Floats]:
        """The ticks that are clearly off, the usual, and each group's variance over that of counts."""
        usuals = usual(values, self.doubt.cycle)
        expected = usuals[:, : values.shape[1]]
        squares = 4 * (np.sqrt(values) - np.sqrt(expected)) ** 2
        noise = _noise(values, usuals)
        off = (values > self.least * expected) | (values * self.least < expected)
        off &= (squares > _BEGINS**2 * noise[:, None]) & (np.arange(values.shape[1]) >= self.since)
        return off, usuals, noise

    def _clearest(self, group: int, values: Floats, rest: Floats | None) -> Change | None:
        (begins, usuals, noise), found = (one[0] for one in self._beginnings(values[None])), []
        begins[self.since : -1] |= begins[self.since + 1 :]  # noise may have hidden the true first tick
        for first in np.flatnonzero(begins & np.isfinite(values + usuals[: len(values)])):
            expected = usuals[first + np.arange(len(values) - first) % self.doubt.cycle]
            known = np.isfinite(values[first:] + expected)
            sold, due = (np.where(known, one, 0).cumsum(dtype=float) for one in (values[first:], expected))
            # The end that fits best. Of equally good ones it takes the last, to pass over closed days.
            fits = gain(sold, due) * ((sold > due) == (sold[0] > due[0]))
            last = len(fits) - 1 - int(fits[::-1].argmax())
            if 2 * fits[last] > _SURE**2 * noise:
                found.append(
                    (fits[last], Change(group, int(first), int(first + last + 1), sold[last], due[last]))
                )
        ranked = (change for _, change in sorted(found, key=lambda one: -one[0]))
        doubtful = (one for one in ranked if self._is_sudden(one, values) and self._is_new(one, values, rest))
        return next(doubtful, None)

    def _is_sudden(self, change: Change, values: Floats) -> bool:
        """Whether it is neither the end of a ramp, nor the return from a peak or a trough."""
        cycle = self.doubt.cycle
        ticks = np.arange(change.first, min(change.first + cycle, change.end))
        year = [values[tick::-cycle][1 : 1 + self.doubt.year // cycle] for tick in ticks]
        rises, found = change.factor > 1, values[ticks]
        for other in (values[ticks - cycle], _medians(year)):
            known = np.isfinite(found + other)
            low, high = (one[known].sum() for one in ((other, found) if rises else (found, other)))
            if known.any() and high <= low * max(change.factor, 1 / change.factor) ** 0.6:
                return False
        return True

    def _is_new(self, change: Change, values: Floats, rest: Floats | None) -> bool:
        """Whether it goes far beyond the group's ordinary moves, and twice as far as those that recur.

        What the other groups did at the same time is taken off, so a holiday is no precedent for one store.
        """
        doubt, sign = self.doubt, np.sign(change.factor - 1)
        length = min(change.end - change.first, 2 * doubt.cycle)  # longer stretches have too few precedents
        size, moves = abs(np.log(change.factor)), sign * _moves(values[: change.end], length, doubt.cycle)
        if rest is not None:
            others = sign * np.nan_to_num(_moves(rest[: change.end], length, doubt.cycle))
            moves, size = moves - others, size - max(others[change.first], 0)
        earlier = moves[: change.first - length + 1]
        if np.isfinite(earlier).sum() > _COMPARED * length:  # an earlier fault of the feed is no precedent
            earlier[np.abs(np.arange(len(earlier)) - np.nanargmax(earlier)) < doubt.patience + length] = (
                np.nan
            )
        ordinary = 1.5 * np.nan_to_num(_medians([np.abs(earlier)])[0])  # a standard deviation
        return bool(size > max(np.log(self.least), _SURE * ordinary, 2 * np.nanmax(earlier, initial=0)))


def _noise(values: Floats, usuals: Floats) -> Floats:
    """Each group's variance over that of counts, from its calmer half, which a long fault leaves alone."""
    squares = np.sort(4 * (np.sqrt(values) - np.sqrt(usuals[:, : values.shape[1]])) ** 2, 1)
    squares[2 * np.arange(squares.shape[1]) > np.isfinite(squares).sum(1, keepdims=True)] = np.nan
    return np.maximum(observed_mean(squares, 1) / 0.14, 1)  # that half's mean in standard normal noise


def gain(found: Floats, expected: Floats) -> Floats:
    """How much better a factor of its own explains the counts: the Poisson log-likelihood ratio."""
    return found * np.log(np.maximum(found, 1e-9) / np.maximum(expected, 1e-9)) - found + expected


def usual(values: Floats, cycle: int) -> Floats:
    """For each tick and for one cycle after the last: the median of the comparable ticks before it."""
    padded = np.pad(values, ((0, 0), (_COMPARED * cycle, 0)), constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, (_COMPARED - 1) * cycle + 1, 1)[..., ::cycle], -1)
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], -1), -1).mean(-1)
    return np.where(count[..., 0] >= _COMPARED // 2, middle, np.nan)


def _medians(rows: list[Floats]) -> Floats:
    return np.array([np.median(one) if len(one := row[np.isfinite(row)]) else np.nan for row in rows])


def _moves(values: Floats, length: int, cycle: int) -> Floats:
    """For each first tick: the logarithm of the factor by which so many ticks differ from the usual."""
    sold = sliding_window_view(values, length)
    expected = usual(values[None], cycle)[0][np.arange(len(sold))[:, None] + np.arange(length) % cycle]
    known = np.isfinite(sold + expected)
    found, due = (np.where(known, one, 0).sum(1) for one in (sold, expected))
    return np.log(found / np.where(due > 0, due, np.nan))
