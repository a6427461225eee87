"""The effects of prices, promotions and other known drivers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.cycles import LEAST, SURE
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, dispersion, effects

# Prior standard deviations of a flag's log effect: of the widest groups around zero, of a narrower group
# around its parent, and of a series around its group.
_WIDEST, _GROUP, _OWN = 0.7, 0.15, 0.1
# Numeric drivers are rescaled to share those priors. One unit of log price counts as 3 flags, and one
# standard deviation of any other driver as 0.1.
_PER_LOG_PRICE, _PER_DEVIATION = 3.0, 0.1
_LABEL = 0.1  # the prior effect size of a label, which is one value of a categorical driver
_CLEAR = 16.0  # above this squared z-score, a slope is shrunk less toward its group's
# A slope is scaled down if less than this share of its driver's variance is short-term.
_LOCAL = 0.2
_MOST_LABELS = 400
_STEPS, _YEARS = 4, 2  # the number of Newton steps, and the years of history that they use


@dataclass(frozen=True)
class Response:
    """How each series responds to one driver. Arrays have the series last."""

    slope: Floats  # of log demand
    centre: Floats  # the value at which the factor is 1
    low: Floats  # values are clipped to `low` and `high`, to limit extrapolation
    high: Floats
    labels: Floats  # labels x series: a factor for each, or for a flag's off and on. 0 is a closure.

    @classmethod
    def neutral(cls, count: int) -> Self:
        slope, centre, low, high = np.zeros((4, count), np.float32)
        return cls(slope, centre, low, high, np.ones((0, count), np.float32))

    def padded_to(self, other: "Response") -> Self:
        """Pad the label factors with ones, up to the number of labels that `other` has."""
        missing = len(other.labels) - len(self.labels)
        return (
            replace(self, labels=np.pad(self.labels, ((0, missing), (0, 0)), constant_values=1))
            if missing > 0
            else self
        )

    def offsets(self, values: Floats) -> Floats:
        """Return the driver's values, clipped and centred. A missing value becomes 0."""
        found = np.clip(values, self.low, self.high) - self.centre
        np.copyto(found, 0, where=np.isnan(found))
        return found

    def of_labels(self, values: Floats) -> Floats:
        """Look up the factor of each label code in `values`. An unknown or missing code gets 1."""
        factor = np.ones(values.shape, np.float32)
        if len(self.labels) == 2:
            for code in np.flatnonzero((self.labels != 1).any(1)):
                np.copyto(factor, self.labels[code], where=values == code)
        elif len(self.labels):
            np.copyto(factor, self.labels[0], where=values == 0)
            period, series = np.nonzero((values > 0) & (values < len(self.labels)))
            factor[period, series] = self.labels[values[period, series].astype(np.int64), series]
        return factor

    def factor(self, values: Floats) -> Floats:
        return np.exp(self.slope * self.offsets(values)) * self.of_labels(values)


def scaled(values: Floats, is_price: bool) -> Floats:
    """Transpose a driver to periods x series. A price is logged, so that its slope is an elasticity."""
    values = np.ascontiguousarray(values.T, np.float32)
    return np.log(np.maximum(values, LEAST)) if is_price else values


def unfitted(history: Floats, categorical: bool, is_price: bool) -> tuple[Response, float]:
    """Return a response with no effect yet, and the multiplier that puts the driver on a flag's scale.

    The multiplier is 0 for a driver that gets no slope.
    """
    zeros = np.zeros(history.shape[1], np.float32)
    low, high = (np.nan_to_num(extreme.reduce(history)) for extreme in (np.fmin, np.fmax))
    if categorical:
        count = min(int(high.max()) + 1, _MOST_LABELS)
        return Response(zeros, zeros, zeros, zeros, np.ones((max(count, 2), len(zeros)), np.float32)), 0
    sample = history[:: len(history) // 60 + 1]
    given = np.isfinite(sample)
    if low.min() >= 0 and high.max() <= 1 and not is_price:  # a flag, or the share of members that have it
        return Response(zeros, zeros, zeros, zeros + 1, np.ones((2, len(zeros)), np.float32)), 1
    centre = np.where(given, sample, 0).sum(0) / np.maximum(given.sum(0, np.float32), 1)
    none = np.ones((0, len(zeros)), np.float32)
    if is_price:  # widen the range a little, so that a what-if can try a deeper price cut
        return Response(
            zeros, centre, zeros + low.min() - 0.3, zeros + high.max() + 0.3, none
        ), _PER_LOG_PRICE
    deviation = float(np.sqrt((np.where(given, sample - centre, 0) ** 2).sum() / max(given.sum(), 1)))
    low, high = np.maximum(low, centre - 4 * deviation), np.minimum(high, centre + 4 * deviation)
    return Response(zeros, centre, low, high, none), _PER_DEVIATION / deviation if deviation else 0


def slopes(
    offsets: list[Floats], sold: Floats, exposure: Floats, almanac: Almanac, relatives: Relatives
) -> Floats:
    """Return the drivers' coefficients (drivers x series), by ridge Poisson regression.

    The fit takes Newton steps, and the penalty pulls each series toward its group. Only a driver's deviation
    from its own local mean is used. A slowly drifting driver, such as a price index, cannot be told apart
    from a trend, and so gets no effect.
    """
    recent = slice(max(len(sold) - max(_YEARS * almanac.spans.year, 160), 0), len(sold))
    offsets, sold, exposure = [one[recent] for one in offsets], sold[recent], exposure[recent]
    local = np.stack([one - almanac.smoothed(one * exposure, exposure) for one in offsets])
    count, found = len(offsets), np.zeros((len(offsets), sold.shape[1]), np.float32)
    periods = np.arange(len(sold))
    stretches = grouping_matrix(periods // max(almanac.spans.recent // 4, 1)).astype(np.float32)
    # No step changes the logarithm of demand by much more than 1.
    stride = 1 / np.array([[np.abs(one).max()] for one in offsets]).clip(0.01, 1)
    for step in range(_STEPS):
        expected = exposure * np.exp(sum(slope * one for slope, one in zip(found, offsets, strict=True)))
        expected *= almanac.smoothed(sold, expected)
        weighted = local * expected
        information = np.einsum("itn,jtn->ijn", weighted, local)
        miss = sold - expected
        terms, weights = (
            np.stack([stretches @ one for one in both], 1) for both in (local * miss, weighted * local)
        )
        score = terms.sum(0) + np.einsum("ijn,jn->in", information, found)
        information, score = relatives.extend(information), relatives.extend(score)
        # A sandwich estimate of the variance, so a driver that coincides with large errors is shrunk more.
        noise = _scatter(relatives.extend(terms), relatives.extend(weights))
        floor = dispersion(relatives.extend(sold), relatives.extend(expected))
        noise = np.maximum(noise, floor) if step else np.broadcast_to(floor, noise.shape)
        believed = np.zeros((1, count))
        for number, tier in enumerate(relatives.tiers):
            known, prior = (information[..., tier.columns] * tier.counts).T, believed[tier.parent]
            own, variance = (
                (score[:, tier.columns] * tier.counts).T,
                noise[:, tier.columns].T.astype(np.float64),
            )
            # Weaken the penalty for a series or group whose slope clearly differs from its parent's.
            diagonal = np.einsum("nii->ni", known).astype(np.float64) + TINY
            gap = (own - np.einsum("nij,nj->ni", known, prior)) / diagonal
            room = (_WIDEST if not number else _GROUP if tier.is_group else _OWN) ** 2
            pull = variance / (room + np.maximum(gap**2 - _CLEAR * variance / diagonal, 0))
            matrix, vector = known + pull[..., None] * np.eye(count), own + pull * prior
            believed = np.linalg.solve(matrix, vector[..., None])[..., 0]
        found = found + np.clip(believed.T - found, -stride, stride).astype(np.float32)
    # A series whose driver never varied takes its group's slope, reduced if few series inform that slope.
    met = local.any(1)
    found *= np.where(met, 1, met.sum(1, keepdims=True) / (met.sum(1, keepdims=True) + 2))
    level = [one - (one * exposure).sum(0) / (exposure.sum(0) + TINY) for one in offsets]
    whole = np.array([np.vdot(one, one) for one in level], np.float32)
    share = np.einsum("itn,itn->i", local, local) / (whole + TINY)
    return found * np.minimum(share / _LOCAL, 1)[:, None] ** 2


def _scatter(scores: Floats, information: Floats) -> Floats:
    """Estimate the dispersion from how the scores vary between stretches of time (the first axis).

    It is measured around the unshrunk slope. Around the shrunk one, a series that really differs from its
    group would look merely noisy.
    """
    total = information.sum(0) + TINY
    share = information / total
    return ((scores - share * scores.sum(0)) ** 2 / np.maximum(1 - share, 0.1)).sum(0) / total


def with_labels(
    response: Response, codes: Floats, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives
) -> Response:
    """Return `response` with a factor for each label of a categorical driver. Code 0 means no label."""
    count, series = response.labels.shape
    period, column = np.nonzero((codes > 0) & (codes < count))
    stretches = 4  # the history is cut into this many parts, to check that an effect is consistent
    cell = (
        period * stretches // len(codes) * count + codes[period, column].astype(np.int64)
    ) * series + column
    sums = (
        np.bincount(cell, one[period, column], stretches * count * series).astype(np.float32)
        for one in (sold, expected)
    )
    evidence = Evidence(*(one.reshape(stretches, count, series) for one in sums))
    lift = effects(evidence, noise, relatives, _LABEL, once=True)
    return replace(response, labels=np.maximum(1 + lift, LEAST) * (response.labels > 0))


def with_closures(response: Response, codes: Floats, sales: Floats, expected: Floats) -> Response:
    """Return `response` with a factor of 0 for each label, or state of a flag, that means "closed".

    That is one under which a series never sold, although sales were expected. `expected` is in Poisson
    counts.
    """
    labels, sold, selling = response.labels.copy(), sales > 0, expected.any(0).sum()
    sure = SURE + np.log(max(len(labels), 1))  # a Bonferroni correction for testing every label
    for code in range(len(labels)):
        marked = codes == code
        periods = np.flatnonzero(marked.any(1))
        marked = marked[periods]
        due = np.einsum("tn,tn->n", marked, expected[periods])
        unsold = ~(marked & sold[periods]).any(0)
        # A slow seller has little evidence of its own, but nothing at all sells in a closed shop.
        widely = (due > 0).sum() > selling / 2 and len(periods) > 1
        everywhere = widely and unsold.all() and due.sum() > sure / 2
        labels[code, everywhere | (unsold & (due > sure) & (marked.sum(0) > 1))] = 0
    return replace(response, labels=labels)
