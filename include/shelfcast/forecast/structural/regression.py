"""One Poisson regression of sales on all drivers' terms, apart from the base rate, the season and the trend.

Only a term's deviation from its own local mean counts as evidence. A driver that merely drifts tells nothing,
and is left with its prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.pooling import Pooling, Posterior, Prior
from shelfcast.forecast.structural.shrinkage import Relatives, dispersion, effective_number
from shelfcast.forecast.structural.terms import NUMBER_TERMS

_YEARS, _LEAST_PERIODS = 2, 160  # of history that the regression uses
_STRIDE = 1.5  # no Newton step changes the logarithm of demand by more
_LEAST_ELASTICITY = 0.05
_CHANGES = 120  # a number that has changed so often has half of the prior's deviation


@dataclass(frozen=True)
class Belief:
    """The prior of one driver's coefficients."""

    mean: Sequence[float]
    covariance: Floats
    widest: float = 1  # a gap between a series and its group has at most so many times that deviation


# The regular price has an elasticity of -0.6, give or take 0.7. A discount's is 0.9 stronger, give or take 1.
PRICE_BELIEF = Belief(
    [-0.6, -1.5, 0.1, 0], linalg.block_diag([[0.5, 0.5], [0.5, 1.5]], np.diag([0.4, 0.15]) ** 2)
)
FLAG_BELIEF = Belief([0], np.array([[0.7**2]]))
# A feast does nothing for most items, and is the whole trade of a few.
FEAST_BELIEF = Belief([0], FLAG_BELIEF.covariance, widest=30)
NUMBER_BELIEF = Belief([0] * NUMBER_TERMS, np.diag([0.07] + [0.05] * (NUMBER_TERMS - 1)) ** 2, widest=4)


def belief(kind: str, term: Floats) -> Belief:
    """The prior for a `kind` of driver, given its first `term`.

    A curve could fit a number's few changes whatever caused them, so its prior is as wide as they are many.
    """
    if kind != "number":
        return PRICE_BELIEF if kind == "price" else FLAG_BELIEF
    squares = np.diff(term, axis=0) ** 2
    changes = 1 + float(np.median(effective_number(squares)))
    return replace(NUMBER_BELIEF, covariance=NUMBER_BELIEF.covariance * (changes / (changes + _CHANGES)) ** 2)


@dataclass(frozen=True)
class PriceLimits:
    """What the price's coefficients, which are the first, must respect. Arrays have an entry per series."""

    stated: Floats  # the user's elasticity, or NaN
    cross: Floats  # the sum of the elasticities to the rivals' prices


def recent_span(almanac: Almanac) -> slice:
    return slice(max(almanac.length - max(_YEARS * almanac.spans.year, _LEAST_PERIODS), 0), almanac.length)


class Regression:
    """Each call of `fit` goes on from the last, so that it can alternate with the other factors."""

    def __init__(
        self, beliefs: Sequence[Belief], almanac: Almanac, relatives: Relatives, limits: PriceLimits | None
    ) -> None:
        driver = np.repeat(np.arange(len(beliefs)), [len(one.mean) for one in beliefs])
        mean = np.concatenate([one.mean for one in beliefs], dtype=float)
        widest = np.concatenate([one.widest**2 * one.covariance.diagonal() for one in beliefs])
        prior = Prior(mean, linalg.block_diag(*(one.covariance for one in beliefs)), driver, widest)
        self._pooling, self._almanac, self._tiers = Pooling(relatives, prior), almanac, relatives.tiers
        self._limits, self._steps = limits, 0
        self._slopes = np.zeros((len(mean), len(relatives.weight)), np.float32)

    def fit(
        self, terms: Sequence[Floats], known: Sequence[Flags], sold: Floats, exposure: Floats, steps: int
    ) -> Posterior:
        """Take so many Newton `steps`. The `exposure` has all factors but these terms'.

        A term is evidence only where its driver is `known`.
        """
        almanac, recent = self._almanac, recent_span(self._almanac)
        design, sold, exposure = np.stack([one[recent] for one in terms]), sold[recent], exposure[recent]
        stretch = max(almanac.spans.recent // 4, 1)
        stretches = grouping_matrix(np.arange(len(sold)) // stretch).astype(np.float32)
        effect, seen = _combined(self._slopes, design), exposure > 0
        units, plain = sold, exposure
        for step in range(steps):
            if not step % 2:
                weight = _damping(units, plain * np.exp(effect), almanac)
                sold, exposure = units * weight, plain * weight
            expected = exposure * np.exp(effect)
            if not step % 2:
                local = np.stack([self._local(*one, expected) for one in zip(design, known, strict=True)])
            expected *= almanac.smoothed(sold, expected)
            information, miss = _information(local, expected), sold - expected
            scores = np.stack([stretches @ (one * miss) for one in local])
            noise = np.broadcast_to(dispersion(sold, expected), self._slopes.shape)
            if settled := self._steps >= 2:
                weights = np.stack([stretches @ (one**2 * expected) for one in local])
                noise = np.maximum(noise, _scatter(scores, weights))
                if self._limits:
                    # Sales that rose with the price had another cause. All of that slope is error.
                    total = weights[:2].sum(1) + TINY
                    noise[:2] = np.maximum(
                        noise[:2], (self._slopes[:2] * total + scores[:2].sum(1)).clip(0) ** 2 / total
                    )
            root = np.sqrt(noise, dtype=np.float64)
            weighed = (information / root / root[:, None]).transpose(2, 0, 1)
            scores, slopes = scores / noise[:, None], self._slopes.T.astype(np.float64)
            score = scores.sum(1).T + (weighed @ slopes[..., None])[..., 0]
            shared = self._shared_errors(scores * settled, weighed.diagonal(0, 1, 2).T)
            found = _within(self._pooling.posterior(weighed, score, shared), self._limits)
            change = _combined((found.mean.T - self._slopes).astype(np.float32), design)
            share = np.minimum(_STRIDE / (np.abs(change * seen).max(0) + TINY), 1)
            self._slopes += share * (found.mean.T - self._slopes).astype(np.float32)
            effect += share * change
            self._steps += 1
        return _within(
            Posterior(self._slopes.T.astype(np.float64), found.covariance, found.own), self._limits
        )

    def _local(self, term: Floats, known: Flags, expected: Floats) -> Floats:
        """The `term`'s deviation from its local mean."""
        known = known[recent_span(self._almanac)]
        weight = expected * known
        return (term - self._almanac.smoothed(term * weight, weight)) * known

    def _shared_errors(self, scores: Floats, information: Floats) -> list[Floats]:
        """For each tier of groups: the error variance beyond what independent members would give."""
        found, scores = [], scores.astype(np.float64)
        for tier in self._tiers[:0:-1]:
            firsts = np.flatnonzero(np.diff(tier.parent, prepend=-1))
            apart = np.add.reduceat((scores**2).sum(1), firsts, -1)
            scores, information = (np.add.reduceat(one, firsts, -1) for one in (scores, information))
            found.append((((scores**2).sum(1) - apart).clip(0) / (information + 1e-6) ** 2).T)
        return found[::-1]


def _damping(sold: Floats, exposure: Floats, almanac: Almanac) -> Floats:
    """Negative binomial weights: beyond counting noise, errors grow with the sales, so peaks count less."""
    expected = exposure * almanac.smoothed(sold, exposure)
    mean = expected.sum(0) / np.maximum((exposure > 0).sum(0, np.float32), 1) + TINY
    return (1 + (1 - 1 / np.maximum(dispersion(sold, expected), 1)) * (expected / mean - 1).clip(0)) ** -1


def _scatter(scores: Floats, information: Floats) -> Floats:
    """The sandwich estimate of the dispersion, from how the scores vary between stretches of time.

    It is measured around the slope that the series alone would have, or one that differs from its group would
    look merely noisy.
    """
    total = information.sum(1, keepdims=True) + TINY
    share = information / total
    return ((scores - share * scores.sum(1, keepdims=True)) ** 2 / np.maximum(1 - share, 0.1) / total).sum(1)


def _combined(slopes: Floats, design: Floats) -> Floats:
    return np.einsum("kn,ktn->tn", slopes, design)


def _information(local: Floats, expected: Floats) -> Floats:
    found = np.empty((len(local), len(local), expected.shape[1]), np.float32)
    for row, term in enumerate(local):
        found[row, : row + 1] = found[: row + 1, row] = np.einsum(
            "tn,ktn->kn", term * expected, local[: row + 1]
        )
    return found


def _within(found: Posterior, limits: PriceLimits | None) -> Posterior:
    """The nearest coefficients by which a higher price never sells more.

    A discount takes sales from the weeks around it, but at most half of its own effect. Each elasticity also
    outweighs those dips and the rivals' effects together, so that a rise of all prices lifts no period.
    """
    if limits is None:
        return found
    mean, covariance, stated = found.mean.copy(), found.covariance, np.isfinite(limits.stated)
    least = np.where(stated, 0, _LEAST_ELASTICITY) + limits.cross
    rules: list[tuple[list[float], Floats | float]] = [
        ([0, 0, -1, 0], 0),
        ([0, 0, 0, -1], 0),
        ([0, 0.5, 1, 1], 0),
        ([1, 0, 1, 1], -least),
        ([0, 1, 1, 1], -least),
    ]

    def move(weights: Sequence[float], excess: Floats) -> tuple[Floats, Floats]:
        """Take the `excess` off that combination. The other coefficients follow as their errors correlate."""
        direction = covariance[:, :, :4] @ np.array(weights)
        variance = direction[:, :4] @ np.array(weights) + 1e-12
        mean[:] -= direction * (excess / variance)[:, None]
        return direction, variance

    for term in (0, 1) if stated.any() else ():
        direction, variance = move(np.eye(4)[term], np.where(stated, mean[:, term] - limits.stated, 0))
        covariance = covariance - direction[:, :, None] * (direction * (stated / variance)[:, None])[:, None]
    for weights, most in 2 * rules:
        move(weights, (mean[:, :4] @ np.array(weights) - most).clip(0))
    # Those moves come close. These make sure.
    mean[:, :2] = np.where(stated[:, None], limits.stated[:, None], np.minimum(mean[:, :2], -least[:, None]))
    room = np.minimum(-mean[:, 1] / 2, -mean[:, :2].max(1) - least).clip(0)
    dips = mean[:, 2:4].clip(0)
    mean[:, 2:4] = dips * np.minimum(room / (dips.sum(1) + 1e-12), 1)[:, None]
    return Posterior(mean, covariance, found.own)
