"""Which series a training job forecasts, and which it learns from."""

import functools
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Indices
from shelfcast.core.catalog import SEGMENTS
from shelfcast.forecast.segment.classify import Codes

# The classes that a class borrows training data from when it has too little, most similar first.
_NEIGHBOURS = {
    "smooth": ("erratic", "intermittent", "lumpy", "cold_start"),
    "erratic": ("smooth", "lumpy", "intermittent", "cold_start"),
    "intermittent": ("lumpy", "smooth", "erratic", "cold_start"),
    "lumpy": ("intermittent", "erratic", "smooth", "cold_start"),
    "cold_start": ("intermittent", "lumpy", "smooth", "erratic"),
    "aggregates": ("smooth", "erratic"),
}
_ENOUGH_PERIODS = 5_000
_ENOUGH_SMOOTH = 300  # lower, because every other class is noisier and would add noise
_DENSE, _SPARSE = ["smooth", "erratic"], ["intermittent", "lumpy"]


@dataclass(frozen=True)
class Pool:
    segments: Codes  # nodes x periods
    classes: list[str]
    members: Flags  # per node: in the job's cluster or shard
    earlier: Flags | None = None  # the members before the cutoff, if they differ

    def _members(self, origin: int) -> Flags:
        return self.members if self.earlier is None or origin == self.segments.shape[1] else self.earlier

    def nodes(self, origin: int) -> Indices:
        return np.flatnonzero(self._members(origin) & _among(self.segments[:, origin - 1], self.classes))

    def cells(self, origin: int) -> Flags:
        """The (node, period) pairs to train on: the pool's own, plus other stores' and classes' if too
        few."""
        segments = self.segments[:, :origin]
        cells = _among(segments, self.classes)
        if np.count_nonzero(own := cells & self._members(origin)[:, None]) >= _ENOUGH_PERIODS:
            return own
        # Where most series are sparse, the smooth ones are smooth by luck and will regress to the mean.
        # Aggregates will not, so they do not borrow from them.
        if (
            self.classes == ["aggregates"]
            and _among(segments, _SPARSE).sum() > _among(segments, _DENSE).sum()
        ):
            return cells
        enough = _ENOUGH_SMOOTH if self.classes == ["smooth"] else _ENOUGH_PERIODS
        for neighbour in _NEIGHBOURS[self.classes[0]]:
            if np.count_nonzero(cells) < enough:
                cells |= _among(segments, [neighbour])
        return cells


def _among(segments: Codes, classes: list[str]) -> Flags:
    return functools.reduce(np.logical_or, (segments == SEGMENTS.index(name) for name in classes))
