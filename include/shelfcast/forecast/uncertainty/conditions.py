"""Conditions known at the origin, such as holidays and promotions, that may change a period's error
variance."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.features.holidays import holiday_features
from shelfcast.forecast.uncertainty.past_errors import PastErrors

Condition = Callable[[PastErrors], Indices]  # the category of each past error, such as holiday or not
CODES = 6
_LIFTS = 0.5, 0.8, 1.25, 1.6, 2.5  # bin edges: the forecast divided by the base rate
_UNUSUAL = 0.7  # standard deviations from its median at which a driver's value is unusual
_HARDNESS = 0.7, 1.3, 2, 4  # bin edges: a date's squared errors, divided by those of the weeks around it


def conditions(panel: Panel, level: Indices, sample: PastErrors) -> Iterator[Condition]:
    """Yield functions that each sort the cells into categories, whose variance factors are then estimated.

    They are made lazily, so that the last is fitted to what the others leave unexplained in the `sample`.
    """
    yield lambda errors: np.sum([errors.forecast > edge * errors.plain for edge in _LIFTS], 0, np.int8)
    if (holidays := _around_holidays(panel)).any():
        yield lambda errors: holidays[errors.periods]
    for driver in (one for name, one in panel.known.items() if name != panel.price):
        yield partial(_of_driver, driver, *_usual_values(panel, driver, level, sample.rows))
    if panel.length > panel.spans.year:
        hardness = _hardness_a_year_ago(panel, sample)
        yield lambda errors: hardness[errors.periods]


def _around_holidays(panel: Panel) -> Indices:
    found, days = holiday_features(panel), panel.frequency in ("hourly", "daily")
    reach = {"easter": 2, "christmas": 6, "from_holiday": 2}
    near = [np.abs(found[name].values) <= span * days for name, span in reach.items() if name in found]
    return np.any(near, 0).astype(np.int8)


def _usual_values(panel: Panel, driver: Feature, level: Indices, rows: Indices) -> tuple[Floats, Floats]:
    """For each node, the driver's median and standard deviation over the node's hierarchy level."""
    middle, deviation = np.zeros((2, level.max() + 1))
    for number in np.unique(level[rows]):
        values = driver.values[rows[level[rows] == number], -8 * panel.spans.recent :]
        if len(values := values[np.isfinite(values)]):
            middle[number], deviation[number] = np.median(values), values.std()
    return middle[level], deviation[level]


def _of_driver(driver: Feature, middle: Floats, deviation: Floats, errors: PastErrors) -> Indices:
    """Code each cell as 0 (usual), 1 (above) or 2 (below).

    A categorical driver gives 1 where it has a label.
    """
    values = driver.values[errors.rows][:, errors.periods]
    if driver.categorical:
        return (values > 0).astype(np.int8)
    apart, least = values - middle[errors.rows, None, None], _UNUSUAL * deviation[errors.rows, None, None]
    return (apart > least) + 2 * (apart < -least).astype(np.int8)


def _hardness_a_year_ago(panel: Panel, sample: PastErrors) -> Indices:
    """For each date, a code for how large the errors were a year earlier, relative to the dates around it.

    This catches yearly events that are in no calendar.
    """
    seen, due = sample.pooled(sample.periods, len(panel.dates), recent=False)
    around = ratio(*(ndimage.uniform_filter1d(one, 2 * panel.spans.recent) for one in (seen, due)))
    hardness = np.full(len(seen), np.nan)
    hardness[panel.spans.year :] = ratio(seen, due * around)[: -panel.spans.year]
    return np.where(np.isnan(hardness), CODES - 1, np.searchsorted(_HARDNESS, hardness))
