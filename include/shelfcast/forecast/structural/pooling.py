"""A hierarchical normal prior for regression coefficients, whose variances are estimated (empirical Bayes).

Each series' coefficients vary around its item's, those around its category's, and so on up to a stated prior.
The posterior is exact, by one pass up the tree and one down. The variances follow by MacKay's (1992) update,
with Student's t tails, so that one item may differ widely from the rest.
"""

from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.forecast.structural.shrinkage import Relatives

# Before any evidence: how far a group or a series lies from its parent, as a share of the prior's deviation.
_GROUP, _OWN = 0.35, 0.2
_CLEAR = 16.0  # the squared z-score from which a gap is far out
_FREEDOM = 4.0  # of the t distribution, and of the guesses above


@dataclass(frozen=True)
class Prior:
    mean: Floats
    covariance: Floats
    driver: Indices  # of each term. A series that differs from its group does so in all terms of a driver.
    # The largest variance of each term's gap. Without one, a few periods that another cause had moved would
    # earn an ever wider variance, and the slope would run off.
    widest: Floats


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
        # Wide at first, or an item that really differs would be pulled in before it could show that.
        self._variances = [np.tile(variance, (len(tier.parent), 1)) for tier in self._tiers]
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
            information = np.add.reduceat(follows.mT @ information, firsts)
            score = np.add.reduceat(_times(follows.mT, score), firsts)

        # What the series show includes their shared errors. Those are summed in `bias`, and taken off last.
        mean, covariance = self._prior.mean[None], 0 * eye[None]
        bias, of_bias, with_bias = 0 * mean, covariance, covariance
        for number, (tier, facts) in enumerate(zip(self._tiers, reversed(passed), strict=True)):
            given_parent, follows, pull, error, error_share = facts
            above, unsure, slack = mean[tier.parent], covariance[tier.parent], follows - eye
            bias, of_bias, before = bias[tier.parent], of_bias[tier.parent], with_bias[tier.parent]
            mean, moved = _times(follows, above) + pull, follows @ unsure
            covariance, with_bias, gap = given_parent + moved @ follows.mT, follows @ before, mean - above
            of_gap = given_parent + (moved - unsure) @ slack.mT
            if tier.is_group:
                bias, crossed = bias + _times(error_share, gap), error_share @ slack @ before
                of_bias = (
                    of_bias + error_share @ (of_gap @ error_share.mT - error) + error + crossed + crossed.mT
                )
                with_bias = with_bias + (given_parent + moved @ slack.mT) @ error_share.mT
            if number:
                whole = self._variances[number] + error.diagonal(0, -2, -1)
                kept = self._variances[number] / whole
                self._learn(number, gap * kept, kept * (1 - of_gap.diagonal(0, 1, 2) / whole).clip(0))
        own = (1 - follows.diagonal(0, 1, 2)).clip(0, 1)
        return Posterior(mean - bias, covariance + of_bias - with_bias - with_bias.mT, own)

    def _learn(self, number: int, gap: Floats, measured: Floats) -> None:
        """Update a tier's variances from its `gap`s, and from how well each of those is `measured`."""
        same = self._prior.driver[:, None] == self._prior.driver
        tails = (_FREEDOM + gap**2 / self._typical[number] @ same) / (_FREEDOM + measured @ same)
        typical = ((gap**2 / tails).sum(0) + _FREEDOM * self._guesses[number]) / (measured.sum(0) + _FREEDOM)
        # A t distribution has a second mode for a gap that is far out, which small steps would never reach.
        measured = np.maximum(measured, 1e-6)
        far = ((gap / measured) ** 2 - _CLEAR * self._variances[number] / measured).clip(0)
        self._typical[number] = typical
        self._variances[number] = np.minimum(np.maximum(typical * tails, far), self._prior.widest)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
