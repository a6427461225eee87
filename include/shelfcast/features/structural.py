"""What the learned models take from the structural forecast."""

import os

import numpy as np

from shelfcast.panel import Flags, Floats, Indices, Panel, ratio

_FLOOR = float(os.environ.get("X_FLOOR", 0.05))  # of the level. Nothing could be learned on top of zero.


def learnable(panel: Panel, cells: Flags) -> Flags:
    """The `cells` from which there is a structural forecast to build on.

    In its first year that model knows no season. What it missed then it no longer misses, and learning it
    would count the season twice. So those origins are left out once there are enough others.
    """
    if (structure := panel.structure) is None:
        return cells
    year = panel.spans.year
    usable = (structure.origins >= year) | (panel.length < year * float(os.environ.get("X_YEAR", 1.4)))
    found, last = np.zeros(cells.shape, bool), structure.origins[usable] - 1
    found[:, last] = cells[:, last] & np.isfinite(structure.levels[:, usable])
    return found


def structural_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, level: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """The offset that a model multiplies, as a multiple of the level, and the features."""
    if (structure := panel.structure) is None:
        return np.ones(np.broadcast(rows, steps).shape), {}
    place = np.searchsorted(structure.origins, origins)
    mean, plain = structure.means[rows, place, steps], structure.levels[rows, place]
    features = {
        "structural:mean": mean / level,
        "structural:level": plain / level,
        "structural:factor": ratio(mean, plain),
    }
    if os.environ.get("X_FEATURE"):
        return np.ones(mean.shape), features
    return np.maximum(mean / level, _FLOOR), features
