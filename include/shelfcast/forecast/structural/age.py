"""The factor for a series' age: how sales move in the periods after a launch, learned from other launches."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, running
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.cycles import LEAST
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects

_USUAL = 0.2  # the prior size of an effect
_COHORTS = 4  # launches are split by date, to check that an effect is not one season's
_SWEEPS = 5


def age_factor(
    sold: Floats, exposure: Floats, start: Indices, noise: Floats, relatives: Relatives, almanac: Almanac
) -> Floats:
    """Return the factor of every period, which is 1 from the age of half a year.

    Sales in a span of ages are the series' own level times the span's factor. The two are fitted in turn.
    """
    year = almanac.spans.year
    # Each span is about half as long as the age at its start. The last one is the mark for the others.
    ages = np.geomspace(almanac.per_day or 1, year / 2, 10).round().astype(np.int64)
    edges = np.unique([0, *ages, 2 * ages[-1]])
    cells = np.minimum(start + edges[:, None], len(sold)), np.arange(len(start))
    units, due = (np.diff(running(one)[cells], axis=0).clip(0) * (start > 0) for one in (sold, exposure))
    units, due = units.astype(np.float32), due.astype(np.float32)
    # Many series begin with their first sale, which therefore tells nothing.
    units[0] -= np.minimum(units[0], 1)
    dates = np.unique(start[start > 0])
    cohort = (np.searchsorted(dates, start) * _COHORTS // len(dates) == np.arange(_COHORTS)[:, None])[:, None]
    # One launch's path is its own luck. Only a group with launches at several times has a curve.
    several = (relatives.extend(cohort * due) > 0).sum(0) > 1
    curve = np.ones_like(units)
    for _ in range(_SWEEPS):
        expected = due * (units.sum(0) / ((due * curve).sum(0) + TINY)) * ((due > 0).sum(0) > 1)
        evidence = Evidence(cohort * units * (expected > 0), cohort * expected, trust=several)
        curve = np.maximum(1 + effects(evidence, noise, relatives, _USUAL), LEAST)
        curve /= curve[np.flatnonzero(due.any(1)).max(initial=0)]
    curve[0] = curve[:2].max(0)  # the first period may be a part of one, and has lost a sale
    periods, launched = np.arange(len(almanac.dates)), np.flatnonzero(start)
    span, factor = (
        np.searchsorted(edges[1:-1], periods, "right"),
        np.ones((len(periods), len(start)), np.float32),
    )
    factor[:, launched] = curve[span[(periods[:, None] - start[launched]).clip(0)], launched]
    return factor
