"""The demand that a shelf meets: sample paths by period, cut into the shelf's slots."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, blocks, ratio
from shelfcast.decide.orders.clock import Clock
from shelfcast.forecast.uncertainty.paths import path_blocks
from shelfcast.forecast.uncertainty.predictive import Predictive


@dataclass(frozen=True)
class Demand:
    """Arrays are lines x horizon, except `whole` and `all_at`."""

    draw: Callable[[], Iterator[tuple[slice, Floats]]]  # blocks of lines, as lines x horizon x paths
    mean: Floats
    whole: Flags  # whether a line sells whole units
    on_sale: Floats  # the share of the period in which the line is on sale
    scatter: Floats  # the share of the units that sell at random times; the others flow evenly
    all_at: Floats | None = None  # instead, the share of each period after which all its units go at once

    @classmethod
    def forecast(
        cls,
        predictive: Predictive,
        on_sale: Floats,
        drawing: tuple[int, int, int],
        only: Indices | None = None,
    ) -> Self:
        """Of all series, or `only` some. `drawing` is (number of paths, seed, partition)."""
        rows = slice(None) if only is None else only
        mean, whole = predictive.mean[rows], predictive.counts[rows]
        scatter = scatter_of(mean, predictive.variance[rows], whole)
        draw = partial(path_blocks, predictive, slice(0, None), *drawing, only)
        return cls(draw, mean, whole, on_sale[rows], scatter)

    @classmethod
    def given(
        cls, paths: Floats, whole: Flags, scatter: Floats | float = 0, all_at: Floats | None = None
    ) -> Self:
        mean, rows = paths.mean(2, np.float64), blocks(len(paths), paths.shape[1] * paths.shape[2])
        shares = np.ones(mean.shape), np.broadcast_to(scatter, mean.shape)
        return cls(lambda: ((one, paths[one]) for one in rows), mean, whole, *shares, all_at)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The lines of several forecasts, one after another."""

        def draw() -> Iterator[tuple[slice, Floats]]:
            for part, first in zip(parts, np.cumsum([0, *(len(one.mean) for one in parts)]), strict=False):
                yield from ((slice(first + at.start, first + at.stop), paths) for at, paths in part.draw())

        arrays = "mean", "whole", "on_sale", "scatter"
        return cls(draw, *(np.concatenate([getattr(one, name) for one in parts]) for name in arrays))

    @cached_property
    def ending(self) -> Flags:
        """Whether a line's sale has ended by the end of the horizon."""
        return (self.on_sale[:, -1] < 1) & ~_starts_within(self.on_sale)[:, -1]

    def mean_until(self, rows: Indices, clock: Clock, time: int) -> Floats:
        """The mean demand of the lines in `rows` up to a time."""
        whole, part = divmod(float(clock.periods(time)), 1)
        total, going_on = self.mean[rows, : int(whole)].sum(1, np.float64), ~self.ending[rows]
        for period in range(clock.horizon, int(whole)):
            total += self.mean[rows, clock.stand_in(period)] * going_on
        if part:
            like = clock.stand_in(int(whole))
            passed = self._passed(rows, like, np.array([part]))[:, 0]
            total += self.mean[rows, like] * passed * (going_on | (like == whole))
        return total

    def by_slot(
        self, rows: Indices, paths: Floats, clock: Clock, edges: Indices, rng: np.random.Generator
    ) -> list[Floats]:
        """Cut the `paths` of the lines in `rows` at the `edges`, which include those of the periods."""
        found, going_on = [], ~self.ending[rows, None]
        # One draw for all periods, so that a cycle of two part weeks is not rounded up twice.
        rounding = rng.uniform(0, 0.999, (1, paths.shape[2])).astype(np.float32)
        for period in range(round(float(clock.periods(edges[-1])))):
            first, last = clock.time([period, period + 1])
            cuts, like = edges[(first <= edges) & (edges <= last)], clock.stand_in(period)
            units = paths[:, like]
            if period != like:  # other paths than those of the period that it repeats
                units = np.roll(units, period, 1) * going_on
            if len(cuts) == 2:
                found.append(units)
            else:
                passed = self._passed(rows, like, (cuts[1:] - first) / (last - first))
                found += _parts(
                    units, passed, self.scatter[rows, like, None], self.whole[rows, None], rounding, rng
                )
        return found

    def _passed(self, rows: Indices, period: int, elapsed: Floats) -> Floats:
        """Lines x cuts: the share of a period's demand that falls before each `elapsed` share of its time."""
        if self.all_at is not None:
            return (elapsed > self.all_at[rows, None] + 1e-9).astype(np.float64)
        share = self.on_sale[rows, period, None]
        begins = (1 - share) * _starts_within(self.on_sale[rows])[:, period, None]
        return ratio(elapsed - begins, share, 1).clip(0, 1).round(9)


def scatter_of(mean: Floats, variance: Floats, whole: Flags) -> Floats:
    """Chance customers give a variance of at least the mean. A standing order has none, and flows evenly."""
    return ratio(variance, mean, 0).clip(0, 1) * whole[:, None]


def _starts_within(on_sale: Floats) -> Flags:
    """Whether the days on sale of a partly sold period are its last ones, as in a launch."""
    around = np.pad(on_sale, ((0, 0), (1, 1)), "edge")
    return around[:, 2:] > around[:, :-2]


def _parts(
    units: Floats, passed: Floats, scatter: Floats, whole: Flags, rounding: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Divide a period's `units`. Whole units stay whole, by each path's `rounding`, from 0 to 1."""
    unsold = scattered = np.minimum(np.floor(units * scatter + rounding), np.floor(units)).astype(np.int64)
    sold, before = [np.zeros_like(units)], np.zeros((len(units), 1))
    for share in passed.T[:-1, :, None]:
        unsold = unsold - rng.binomial(unsold, ratio(share - before, 1 - before, 0))
        even, before = (units - scattered) * share, share
        sold.append(
            (scattered - unsold + np.where(whole, np.floor(even + rounding), even)).astype(np.float32)
        )
    return [np.maximum(later - earlier, 0) for earlier, later in itertools.pairwise([*sold, units])]
