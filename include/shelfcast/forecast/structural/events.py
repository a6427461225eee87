"""Each event's effect, on the days before it, its own, and those after it.

An occurrence is set against the weeks on either side, as in an event study. So an item that sells only at
Easter gets a very large factor, where a level that ran through the event would hide most of it.
"""

import numpy as np

from shelfcast.core.panel import Floats, Indices
from shelfcast.forecast.structural.almanac import TINY
from shelfcast.forecast.structural.cycles import LEAST
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects
from shelfcast.forecast.structural.studies import Study

_USUAL, _USUAL_LISTED = 0.07, 0.3  # the ordinary size of an effect, and of one that the user vouches for
_RIDGE = 0.03
_LEEWAY = 1.15  # how much worse than a rival an event may line up the years, and keep half of its trust
_LEAST_LIFT = 0.6  # flanks that differ by less than this, or than the event's own lift, count as level


def event_factor(study: Study, sold: Floats, exposure: Floats, noise: Floats, relatives: Relatives) -> Floats:
    """Occurrences x periods x series."""
    past, observed = np.minimum(study.periods, len(sold) - 1), study.observed[..., None]
    trust = _moves_with_it(study, (sold, exposure), relatives)
    sold, exposure = sold[past] * observed, exposure[past] * observed
    expected, swing = _level(study, sold, exposure, noise[-sold.shape[2] :])
    expected *= exposure
    sold *= expected > 0
    flanks = relatives.extend((study.flanks.sum(1, keepdims=True) @ exposure).sum(0))
    lifts = _unshrunk(study, sold, expected)
    usual = _USUAL_LISTED if study.event.listed else _USUAL
    for _ in range(study.sweeps):
        for number, shares in enumerate(study.layers):
            others = 1 + sum(lift for n, lift in enumerate(lifts) if n != number)
            summing = shares.swapaxes(1, 2)
            # The level that a span is set against is itself only as well known as the flanks are.
            known = trust * flanks / (flanks + relatives.extend((summing @ exposure).sum(0)) + TINY)
            evidence = Evidence(summing @ sold, summing @ (expected * others), summing**2 @ expected, known)
            lifts[number] = shares @ effects(evidence, noise, relatives, usual, study.event.listed)
    lift = sum(lifts)
    doubt = swing / np.maximum(np.abs(lift).max((0, 1)), _LEAST_LIFT)
    return np.maximum(1 + lift / (1 + doubt**8), LEAST)


def _unshrunk(study: Study, sold: Floats, expected: Floats) -> list[Floats]:
    """Where spans share periods, the sweeps start from least squares over all layers together. From
    nothing, the first layer would keep what belongs to the others."""
    if study.sweeps == 1:
        return [np.zeros((1, 1, 1), np.float32) for _ in study.layers]
    design = np.concatenate(study.layers, 2) * study.observed[..., None]
    design = design.reshape(-1, design.shape[2])
    excess = (sold - expected) / (expected + 0.1 * expected.mean((0, 1)) + TINY)
    solving = np.linalg.solve(
        design.T @ design + _RIDGE * np.eye(design.shape[1], dtype=np.float32), design.T
    )
    parts = np.split(
        solving @ excess.reshape(len(design), -1), np.cumsum([one.shape[2] for one in study.layers])
    )
    return [shares @ part for shares, part in zip(study.layers, parts, strict=False)]


def _moves_with_it(study: Study, history: tuple[Floats, Floats], relatives: Relatives) -> Floats | float:
    """Near 0 where the sales around an occurrence are less like those around the one before, than like
    those of the same dates a year earlier, or of another event. It is then not this event that moves them."""
    now, by_event = study.periods[1:], study.periods[:-1]
    compared = (study.observed[1:] * study.observed[:-1])[..., None]
    if not (study.rivals and compared.any()):
        return 1.0

    def shape(periods: Indices) -> Floats:
        sold, exposure = (relatives.extend(one[periods.clip(0, len(one) - 1)] * compared) for one in history)
        level = sold.sum(1, keepdims=True) / (exposure.sum(1, keepdims=True) + TINY)
        return np.sqrt(sold / (exposure * level + TINY)) + (exposure == 0)

    own = shape(now)
    off_by_event = ((own - shape(by_event)) ** 2).sum(1)
    trust = np.ones(own.shape[2], np.float32)
    for lags in study.rivals:
        telling = ((now - lags)[:, 0] >= 0) & ((now - lags != by_event).any(1))
        ours, theirs = off_by_event[telling].sum(0), ((own - shape(now - lags))[telling] ** 2).sum((0, 1))
        trust = trust / (1 + np.minimum(ours / (_LEEWAY * theirs + TINY), 100) ** 8)
    return trust


def _level(study: Study, sold: Floats, exposure: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """A line from one flank to the other, or 0 where neither was observed. And for each series, how nearly
    level the flanks are: at the edge of a season, nobody can say what would have sold without the event."""
    sums, weights, inside = study.flanks @ sold, study.flanks @ exposure, study.inside[:, None]
    own, due = inside @ sold, inside @ exposure
    given = weights.sum(0)
    pieces = np.where(given > 0, sums.sum(0) / (given + TINY), sums.sum((0, 1)) / (given.sum(0) + TINY))
    low, high = pieces.min(0), pieces.max(0)
    spare = np.maximum((weights > 0).sum(0) - 1, 0).sum(0)
    scatter = ((sums - pieces * weights) ** 2 / (pieces * weights + TINY)).sum((0, 1))
    noise = np.where(spare > 1, np.minimum(noise, scatter / np.maximum(spare, 1)), noise)
    chance = 4 * np.sqrt(noise * (low + high) / (given.mean(0) + TINY))
    swing = np.maximum(high - low - chance, 0) / (
        (low + high) / 2 + 0.1 * own.sum((0, 1)) / (due.sum((0, 1)) + TINY) + TINY
    )

    sums, weights = (one[:, ::2] + one[:, 1::2] for one in (sums, weights))
    both = weights.sum(1, keepdims=True)
    # A flank with few observations leans on the other, and one without sales on the event itself.
    sums, weights = sums + 0.1 * sums.sum(1, keepdims=True), weights + 0.1 * both
    sides = (sums + LEAST * own) / (weights + LEAST * due + TINY) * (both > 0)
    along = np.linspace(-0.1, 1.1, sold.shape[1], dtype=np.float32).clip(0, 1)
    return np.column_stack([1 - along, along]) @ sides, swing
