"""Hierarchical empirical Bayes shrinkage: pull each series' estimate toward that of its group.

The less data a series has, the further it is pulled. A group is treated as one more series, the weighted sum
of its members. Noise that they all share, such as one stormy day, then counts only once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.forecast.structural.almanac import TINY

_UNLIKE = 0.3  # the assumed relative spread within a group, which caps a large series' weight in it
_FEW_GROUPS = 100  # up to this many groups, a dense matrix product is the fastest way to sum them
_OFF_PEAK = 0.1  # a period with this share of the usual exposure gets half weight
_CLEAR = 14.0  # above this squared z-score, an effect that has often recurred escapes most shrinkage
_MOST = 1e6  # a sale where none was expected gives an endless effect, which would spoil the whole batch
_MARGIN = 6.0  # how far a series' mean squared z-score must exceed chance for it to be shrunk less overall


@dataclass(frozen=True)
class Tier:
    """One level of the grouping: all the groups at that level or, in the last tier, the series themselves."""

    columns: slice  # where `Relatives.extend` puts them
    parent: Indices  # each one's place in the next wider tier
    members: Indices  # the number of series in each
    is_group: bool

    @cached_property
    def counts(self) -> Floats:
        """1 for each column whose data counts, and 0 for a group of one, whose data would count twice."""
        return ((self.members > 1) | (not self.is_group)).astype(np.float32)


@dataclass(frozen=True)
class Relatives:
    """The nested groups that the series of a batch belong to. The members of each group are adjacent."""

    starts: list[Indices]  # for each tier, widest first: the index of each group's first series
    weight: Floats  # of each series in its groups
    summed: bool  # whether the series are themselves sums of others

    @classmethod
    def of(cls, families: Indices, mean: Floats, dispersion: Floats, summed: bool) -> Self:
        """Build the groups from `families`, which holds sorted group codes as tiers x series."""
        changes = np.logical_or.accumulate(np.diff(families, prepend=-2) != 0)
        starts = {len(one): one for one in map(np.flatnonzero, changes) if len(one) < len(mean)}
        return cls(list(starts.values()), member_weights(mean, dispersion), summed)

    def extend(self, values: Floats) -> Floats:
        """Prepend the groups' weighted sums to the series' values, along the last axis."""
        if not self.starts:
            return values
        if sum(map(len, self.starts)) <= _FEW_GROUPS:
            sums = values.reshape(-1, len(self.weight)) @ self._summing
            return np.concatenate([sums.reshape(*values.shape[:-1], -1), values], -1)
        narrowest = np.add.reduceat(values * self.weight, self.starts[-1], -1)
        wider = (
            np.add.reduceat(narrowest, np.searchsorted(self.starts[-1], one), -1) for one in self.starts[:-1]
        )
        return np.concatenate([*wider, narrowest, values], -1)

    @cached_property
    def _summing(self) -> Floats:
        """The matrix (series x groups) of each series' weight in each group."""
        series = np.arange(len(self.weight))[:, None]
        members = [(series >= one) & (series < np.append(one[1:], len(series))) for one in self.starts]
        return np.hstack(members) * self.weight[:, None]

    @cached_property
    def tiers(self) -> list[Tier]:
        found, first, count = [], 0, len(self.weight)
        wider: Indices = np.zeros(1, np.int64)
        for number, starts in enumerate([*self.starts, np.arange(count)]):
            parent, members = np.searchsorted(wider, starts, "right") - 1, np.diff(starts, append=count)
            found.append(Tier(slice(first, first + len(starts)), parent, members, number < len(self.starts)))
            first, wider = first + len(starts), starts
        return found


def member_weights(mean: Floats, dispersion: Floats) -> Floats:
    """The weight of each series' units in the sum of its group."""
    return np.where(mean > 0, 1 / (dispersion + _UNLIKE**2 * mean + TINY), 0).astype(np.float32)


def dispersion(sold: Floats, expected: Floats) -> Floats:
    """Variance over mean, which is 1 for Poisson counts. Taken from successive differences, so that a
    slow change is not mistaken for noise."""
    steps = np.diff(sold - expected, axis=0)
    total = expected.sum(0)
    found = np.einsum("tn,tn->n", steps, steps) / 2 / (total + TINY)
    # Even a series that has never varied is only known to a few percent.
    return np.maximum(found, 1e-3 * total / len(sold)) + TINY


def effective_number(weights: Floats) -> Floats:
    """How many equal periods would tell as much as these (Kish, 1965)."""
    shares = weights / (weights.sum(0) + TINY)
    return shares.sum(0) / ((shares**2).sum(0) + TINY)


def period_weights(exposure: Floats, length: int | None = None) -> tuple[Floats, Floats]:
    """Return a weight for each period, and each series' usual exposure, at which it makes most sales.

    Periods far below the usual exposure get little weight. They are out of season, and there a small error in
    a factor would look like a collapse of the level.
    """
    known = exposure[:length]
    usual = np.einsum("tn,tn->n", known, known) / (known.sum(0) + TINY)
    weight = exposure**2
    weight /= weight + ((_OFF_PEAK * usual) ** 2 + TINY)
    return weight, np.where(usual > 0, usual, np.float32(1))


@dataclass(frozen=True)
class Evidence:
    """Actual and expected sales for a set of effects ("slots"), such as the weekdays or an event's days.

    Arrays are occurrences x slots x series. An occurrence is one repetition, such as one year's Easter.
    """

    sold: Floats
    expected: Floats  # without the effect
    exposed: Floats | None = None  # the part of `expected` that the effect acts on, if not all of it
    trust: Floats | float = 1.0  # scales the precision, for the groups and the series
    error: float = 0  # the relative error of `expected`, which no amount of sales averages out


def effects(
    evidence: Evidence, noise: Floats, relatives: Relatives, usual: float, once: bool = False
) -> Floats:
    """Return each slot's shrunk relative effect on sales (slots x series), where 0.1 means 10% more.

    `noise` is the dispersion of the groups and the series, in the order of `Relatives.extend`. `usual` is the
    prior size of an effect.

    An estimate is shrunk less when its occurrences agree. To escape shrinkage as a clear exception, a series
    needs two occurrences, or one if `once` is set.
    """
    expected = relatives.extend(evidence.expected)
    exposed = expected if evidence.exposed is None else relatives.extend(evidence.exposed)
    excess = relatives.extend(evidence.sold) - expected
    total = exposed.sum(0)
    # Degrees of freedom: the occurrences beyond the first, ignoring those with almost no expected sales.
    spare = np.maximum((exposed > 0.1 * exposed.max(0)).sum(0, np.float32) - 1, 0)
    found = np.minimum(excess.sum(0) / (total + TINY), _MOST)
    base = (
        np.ones_like(total) if evidence.exposed is None else np.maximum(expected.sum(0) / (total + TINY), 0.1)
    )
    excess -= found * exposed
    excess *= excess
    scatter = (excess / (exposed + (0.05 / len(exposed) * total + TINY))).sum(0) / np.maximum(
        base + found, 0.3
    )
    # An effect that covers only a share of a period meets that period's noise once, however small the share.
    per_share = np.maximum(base, 1)
    scatter *= per_share
    typical = np.minimum(scatter, 4 * noise * spare).sum(0) / (spare.sum(0) + 1)
    precision = total * per_share / np.maximum(np.maximum(noise, typical), scatter / np.maximum(spare, 1))
    precision *= evidence.trust
    precision /= 1 + evidence.error**2 * per_share * precision

    believed = np.zeros((len(found), 1), np.float32)
    for tier in relatives.tiers:
        prior, own, rest = believed[:, tier.parent], found[:, tier.columns], base[:, tier.columns]
        known, gap = precision[:, tier.columns] * tier.counts, own - prior
        # The squared z-score of a count, on the square-root scale. That would overrate a zero, which
        # gets the Poisson deviance instead.
        level, mark = np.maximum(rest + own, 0), np.maximum(rest + prior, 0)
        z2 = (
            known
            * (level - mark) ** 2
            / (np.maximum((np.sqrt(level) + np.sqrt(mark)) ** 2 / 4, mark / 2) + TINY)
        )
        known /= np.maximum(rest + prior, 0.1)
        # A series that differs from its group in many slots is shrunk less in each of them.
        slots = (known > 0).sum(0, np.float32) + 1
        unlike = np.minimum(z2, 30).sum(0) / slots - 1 - _MARGIN / np.sqrt(slots)
        repeats = spare[:, tier.columns]
        bar = _CLEAR * (1 + 1 / np.maximum(repeats, 1))
        clear = np.maximum(
            1 - (bar / np.maximum(z2, bar)) ** 2, 1 - 1 / np.maximum(1 + unlike * z2 / 4 * (repeats > 1), 1)
        )
        clear *= (spare[:, tier.columns] > 0) | once | (tier.members > 4)
        spread = _spread(gap, known, usual) * known
        believed = prior + np.maximum(spread / (1 + spread), clear) * gap
    return believed


def _spread(gap: Floats, precision: Floats, usual: float) -> float:
    """Estimate the prior variance of the true gaps between members and their parents.

    It is a method-of-moments estimate: the observed variance less the noise, with huge gaps capped.
    """
    trust = precision / (1 + usual**2 * precision)
    beyond = trust * (np.minimum(gap * gap * trust, 6) - trust / (precision + TINY))
    weight = float(np.vdot(trust, trust))
    guess = 2 / usual**4  # the prior counts as much as two precisely measured gaps
    return float(np.clip((beyond.sum() + guess * usual**2 / 4) / (weight + guess), 0, 4 * usual**2))
