"""A hierarchical normal prior for regression coefficients, whose variances are estimated (empirical Bayes).

Each series' coefficients vary around its item's, those around its category's, and so on up to a stated prior.
The posterior is exact, by one pass up the tree and one down. The variances follow by MacKay's (1992) update,
with Student's t tails, so that one item may differ widely from the rest.
"""

from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.forecast.structural.shrinkage import Relatives, Tier

# Before any evidence: how far a group or a series lies from its parent, as a share of the prior's deviation.
_GROUP, _OWN = 0.35, 0.2
_FREEDOM = 4.0  # of the t distribution, and of the guesses above


@dataclass(frozen=True)
class Prior:
    mean: Floats
    covariance: Floats
    driver: Indices  # of each term. A series that differs from its group does so in all terms of a driver.


@dataclass(frozen=True)
class Posterior:
    """Arrays have a row for each series."""

    mean: Floats
    covariance: Floats
    own: Floats  # the share of each estimate that rests on the series' own sales


class Pooling:
    """Keeps the estimated variances from one step of a fit to the next."""

    def __init__(self, relatives: Relatives, prior: Prior) -> None:
        self._tiers, self._prior, variance = relatives.tiers, prior, prior.covariance.diagonal()
        self._guesses = [variance * (_GROUP if tier.is_group else _OWN) ** 2 for tier in self._tiers]
        self._variances = [np.tile(one, (len(tier.parent), 1)) for one, tier in self._by_tier(self._guesses)]
        self._typical = list(self._guesses)

    def posterior(self, information: Floats, score: Floats, shared: list[Floats]) -> Posterior:
        """The series' log likelihoods are `score'b - b' information b / 2`.

        `shared` has, for each tier of groups, the variance of an error that all members have in common, as
        when a promotion fell in a week of fine weather in every store.
        """
        eye, passed = np.eye(score.shape[1]), []
        for number, tier in reversed(list(enumerate(self._tiers))):
            spread = self._variances[number][..., None] * eye if number else self._prior.covariance[None]
            error = shared[number][..., None] * eye if tier.is_group else 0 * eye
            loose = np.linalg.inv(spread + error) if not number else eye / (spread + error).sum(2)[..., None]
            given_parent = np.linalg.inv(information + loose)
            follows = given_parent @ loose  # how the estimate moves with its parent's
            passed.append((given_parent, follows, _times(given_parent, score), error, error @ loose))
            firsts = np.flatnonzero(np.diff(tier.parent, prepend=-1))
            information = np.add.reduceat(follows.swapaxes(1, 2) @ information, firsts)
            score = np.add.reduceat(_times(follows.swapaxes(1, 2), score), firsts)

        mean, covariance = self._prior.mean[None], 0 * eye[None]
        bias, doubt = 0 * mean, covariance
        for number, (tier, facts) in enumerate(zip(self._tiers, reversed(passed), strict=True)):
            given_parent, follows, pull, error, error_share = facts
            above, unsure = mean[tier.parent], covariance[tier.parent]
            mean = _times(follows, above) + pull
            covariance = given_parent + follows @ unsure @ follows.swapaxes(1, 2)
            gap, slack = mean - above, follows - eye
            bias = bias[tier.parent] + _times(error_share, gap)
            doubt = doubt[tier.parent] + (error - error_share @ error)
            if number:
                unknown = given_parent.diagonal(0, 1, 2) + ((slack @ unsure) * slack).sum(2)
                whole = self._variances[number] + error.diagonal(0, -2, -1)
                kept = self._variances[number] / whole
                self._learn(number, gap * kept, kept * (1 - unknown / whole).clip(0))
        return Posterior(mean - bias, covariance + doubt, (1 - follows.diagonal(0, 1, 2)).clip(0, 1))

    def _learn(self, number: int, gap: Floats, measured: Floats) -> None:
        """Update a tier's variances from its `gap`s, and from how well each of those is `measured`."""
        same = self._prior.driver[:, None] == self._prior.driver
        tails = (_FREEDOM + gap**2 / self._typical[number] @ same) / (_FREEDOM + measured @ same)
        typical = ((gap**2 / tails).sum(0) + _FREEDOM * self._guesses[number]) / (measured.sum(0) + _FREEDOM)
        self._typical[number], self._variances[number] = typical, typical * tails

    def _by_tier(self, values: list[Floats]) -> "zip[tuple[Floats, Tier]]":
        return zip(values, self._tiers, strict=True)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
