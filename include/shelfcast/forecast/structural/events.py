"""Estimate each event's effect on the days before, during and after it, by an event study.

The baseline comes from the weeks on either side of each occurrence (its "flanks"). An item that sells only at
Easter therefore gets a very large factor. A baseline smoothed through the event would hide most of it.
"""

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.forecast.structural.almanac import TINY
from shelfcast.forecast.structural.cycles import LEAST
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects
from shelfcast.forecast.structural.studies import Study

_USUAL, _USUAL_LISTED = 0.07, 0.3  # prior effect sizes of a built-in event and of a user's event
_BETWEEN, _BESIDE = 0.03, 0.1  # the relative error of a baseline between two flanks, and beside only one
# An event keeps half its weight when its error in lining up the years is this many times a rival's.
_LEEWAY = 1.15
# An effect is discounted when its flanks differ by more than both this share and the effect itself.
_LEAST_LIFT = 0.6


def event_factor(study: Study, sold: Floats, exposure: Floats, noise: Floats, relatives: Relatives) -> Floats:
    """Return the event's factor on sales, as occurrences x periods x series."""
    past, observed = np.minimum(study.periods, len(sold) - 1), study.observed[..., None]
    trust = _moves_with_it(study, (sold, exposure), relatives)
    sold, exposure = sold[past] * observed, exposure[past] * observed
    expected, swing = _baseline(study, sold, exposure, noise[-sold.shape[2] :])
    expected *= exposure
    sold *= expected > 0
    flanks = relatives.extend((study.flanks.sum(1, keepdims=True) @ exposure).sum(0))
    lifts: list[Floats] = [np.zeros((1, 1, 1), np.float32) for _ in study.layers]
    both = np.count_nonzero(study.flanks.reshape(len(past), 2, -1).max(2).min(1))
    error = _BETWEEN / np.sqrt(both) if both else _BESIDE
    usual = _USUAL_LISTED if study.event.listed else _USUAL
    for _ in range(study.sweeps):
        for number, shares in enumerate(study.layers):
            others = 1 + sum(lift for n, lift in enumerate(lifts) if n != number)
            summing = shares.swapaxes(1, 2)
            # The baseline is itself an estimate, so reduce the precision when the flanks hold little data.
            known = trust * flanks / (flanks + relatives.extend((summing @ exposure).sum(0)) + TINY)
            evidence = Evidence(
                summing @ sold, summing @ (expected * others), summing**2 @ expected, known, error
            )
            lifts[number] = shares @ effects(evidence, noise, relatives, usual, study.event.listed)
    lift = sum(lifts)
    doubt = swing / np.maximum(np.abs(lift).max((0, 1)), _LEAST_LIFT)
    return np.maximum(1 + lift / (1 + doubt**8), LEAST)


def _moves_with_it(study: Study, history: tuple[Floats, Floats], relatives: Relatives) -> Floats | float:
    """Return a weight from 0 to 1 for each group and series: do its sales follow this moving event?

    The weight is near 0 if the years match better when lined up by calendar date, or by another event, than
    when lined up by this one.
    """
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


def _baseline(study: Study, sold: Floats, exposure: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the baseline, and for each series the relative difference between its flanks beyond chance.

    The baseline is a line from one flank to the other, or 0 if neither was observed. A large difference, as
    at the start of a season, means that the baseline is unreliable.
    """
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
    # Shrink each flank toward the other and slightly toward the event, so that a sparse flank is not zero.
    sums, weights = sums + 0.1 * sums.sum(1, keepdims=True), weights + 0.1 * both
    sides = (sums + LEAST * own) / (weights + LEAST * due + TINY) * (both > 0)
    along = np.linspace(-0.1, 1.1, sold.shape[1], dtype=np.float32).clip(0, 1)
    return np.column_stack([1 - along, along]) @ sides, swing
