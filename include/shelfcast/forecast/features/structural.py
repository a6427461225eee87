"""What the learned models take from the structural forecast."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.panel import Panel

_FLOOR = 0.05  # models multiply the structural forecast, so it is kept above this share of the base rate
_ENOUGH_YEARS, _ENOUGH_PERIODS = 1.4, 60  # the history needed to leave the first year out of training


def learnable(panel: Panel, cells: Flags) -> Flags:
    """Of the training origins in `cells` (nodes x periods), those that have a structural forecast.

    In its first year the structural model has not seen the seasons. A model that learned to correct those
    errors would later count the season twice, so those origins are left out once there are enough others.
    """
    if (structure := panel.structure) is None:
        return cells
    year = panel.spans.year
    usable = (structure.origins >= year) | (panel.length < max(year * _ENOUGH_YEARS, _ENOUGH_PERIODS))
    found, last = np.zeros(cells.shape, bool), structure.origins[usable] - 1
    found[:, last] = cells[:, last] & np.isfinite(structure.base_rates[:, usable])
    return found


def price_factors(panel: Panel, rows: Indices, origins: Indices) -> Floats:
    """Rows x horizon. A model's target is divided by these, since it forecasts sales at the usual prices."""
    if (structure := panel.structure) is None or structure.price_factors is None:
        return np.ones((len(rows), panel.horizon), np.float32)
    return structure.price_factors[rows, np.searchsorted(structure.origins, origins)]


def structural_sequences(
    panel: Panel, rows: Indices, origins: Indices, size: int, base_rate: Floats
) -> tuple[Floats, Floats]:
    """The structural forecasts before and after each origin, as multiples of the base rate.

    The first array has the latest forecast made for each of the `size` input periods, or NaN. The second has
    the offset for each step of the horizon.
    """
    if (structure := panel.structure) is None:
        return np.ones((len(rows), size)), np.ones((len(rows), panel.horizon))
    offset = np.maximum(
        structure.means[rows, np.searchsorted(structure.origins, origins)] / base_rate[:, None], _FLOOR
    )
    periods = origins[:, None] + np.arange(-size, 0)
    place = np.searchsorted(structure.origins, periods, "right") - 1
    step = periods - structure.origins[place]
    made = (place >= 0) & (step < panel.horizon)
    return np.where(made, structure.means[rows[:, None], place, step * made], np.nan) / base_rate[
        :, None
    ], offset


def structural_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, base_rate: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """The structural forecast in multiples of the base rate, which a model corrects, and its features."""
    if (structure := panel.structure) is None:
        return np.ones(len(rows)), {}
    place = np.searchsorted(structure.origins, origins)
    mean, plain = structure.means[rows, place, steps], structure.base_rates[rows, place]
    features = {
        "structural:mean": mean / base_rate,
        "structural:level": plain / base_rate,
        "structural:factor": ratio(mean, plain),
        "structural:horizon": structure.means.mean(2)[rows, place] / base_rate,
    }
    return np.maximum(mean / base_rate, _FLOOR), features
