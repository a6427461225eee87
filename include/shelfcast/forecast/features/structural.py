"""What the learned models take from the structural forecast."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.panel import Panel

_FLOOR = 0.05  # the least offset, as a share of the level: models multiply it, so it must not be zero
_ENOUGH_YEARS, _ENOUGH_PERIODS = 1.4, 60  # the history needed to leave the first year out of training


def learnable(panel: Panel, cells: Flags) -> Flags:
    """The `cells` from which there is a structural forecast to build on.

    In its first year the structural model has not seen the seasons. A model that learned to correct those
    errors would later count the season twice, so those origins are left out once there are enough others.
    """
    if (structure := panel.structure) is None:
        return cells
    year = panel.spans.year
    usable = (structure.origins >= year) | (panel.length < max(year * _ENOUGH_YEARS, _ENOUGH_PERIODS))
    found, last = np.zeros(cells.shape, bool), structure.origins[usable] - 1
    found[:, last] = cells[:, last] & np.isfinite(structure.levels[:, usable])
    return found


def structural_sequences(
    panel: Panel, rows: Indices, origins: Indices, size: int, level: Floats
) -> tuple[Floats, Floats]:
    """The structural forecasts before and after each origin, as multiples of the level.

    The first array has the latest forecast made for each of the `size` input periods, or NaN. The second has
    the offset for each step of the horizon.
    """
    if (structure := panel.structure) is None:
        return np.ones((len(rows), size)), np.ones((len(rows), panel.horizon))
    offset = np.maximum(
        structure.means[rows, np.searchsorted(structure.origins, origins)] / level[:, None], _FLOOR
    )
    periods = origins[:, None] + np.arange(-size, 0)
    place = np.searchsorted(structure.origins, periods, "right") - 1
    step = periods - structure.origins[place]
    made = (place >= 0) & (step < panel.horizon)
    return np.where(made, structure.means[rows[:, None], place, step * made], np.nan) / level[:, None], offset


def structural_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, level: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """The offset that a model multiplies, as a multiple of the level, and the features."""
    if (structure := panel.structure) is None:
        return np.ones(len(rows)), {}
    place = np.searchsorted(structure.origins, origins)
    mean, plain = structure.means[rows, place, steps], structure.levels[rows, place]
    features = {
        "structural:mean": mean / level,
        "structural:level": plain / level,
        "structural:factor": ratio(mean, plain),
        "structural:horizon": structure.means.mean(2)[rows, place] / level,
    }
    return np.maximum(mean / level, _FLOOR), features
