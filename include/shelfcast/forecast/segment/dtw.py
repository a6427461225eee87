"""k-means under dynamic time warping, on dtaidistance's distances and DBA averages.

The library's own k-means measures one pair at a time from Python, and starts anew for every k.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dtaidistance import dtw
from dtaidistance.dtw_barycenter import dba_loop

from shelfcast.core.arrays import Floats, Indices

_STARTS, _MEDOID_ROUNDS, _MEAN_ROUNDS = 10, 10, 4


@dataclass(frozen=True)
class Warping:
    band: int | None

    def pairwise(self, shapes: Floats) -> Floats:
        distances = dtw.distance_matrix(shapes, parallel=False, **self._options)
        np.fill_diagonal(distances, 0)
        return distances

    def between(self, shapes: Floats, others: Floats) -> Floats:
        block = (0, len(shapes)), (len(shapes), len(shapes) + len(others))
        both = np.vstack([shapes, others])
        flat = dtw.distance_matrix(both, block=block, compact=True, parallel=False, **self._options)
        return np.asarray(flat).reshape(len(shapes), len(others))

    def average(self, shapes: Floats, start: Floats, rounds: int = 10) -> Floats:
        return np.asarray(dba_loop(shapes, start.copy(), max_it=rounds, **self._options))

    def k_means(self, shapes: Floats, distances: Floats, k: int, seed: int) -> Indices:
        """Cluster labels. It starts from the best of several k-medoids runs, which need no new DTW
        distances."""
        rng = np.random.default_rng(seed)
        starts = [_medoids(distances**2, k, rng) for _ in range(_STARTS)]
        medoids = min(starts, key=lambda medoids: (distances[medoids].min(0) ** 2).sum())
        centroids, labels = shapes[medoids], distances[medoids].argmin(0)
        to_centroids, changed = distances[medoids].T.copy(), np.unique(labels)
        for _ in range(_MEAN_ROUNDS):
            for label in changed:
                centroids[label] = self.average(shapes[labels == label], centroids[label], 2)
            to_centroids[:, changed] = self.between(shapes, centroids[changed])
            before, labels = labels, to_centroids.argmin(1)
            moved = before != labels
            if not len(changed := np.intersect1d(np.append(before[moved], labels[moved]), labels)):
                break
        return labels

    @property
    def _options(self) -> dict[str, Any]:
        # The library's window counts the diagonal too.
        return {"use_c": True} | ({} if self.band is None else {"window": self.band + 1})


def _medoids(squared: Floats, k: int, rng: np.random.Generator) -> Indices:
    chosen = [int(rng.integers(len(squared)))]
    while len(chosen) < k:  # as k-means++ draws them
        chances = squared[chosen].min(0) + 1e-300
        chosen.append(int(rng.choice(len(squared), p=chances / chances.sum())))
    medoids = np.array(chosen)
    for _ in range(_MEDOID_ROUNDS):
        members = squared[medoids].argmin(0) == np.arange(k)[:, None]
        before, medoids = medoids, np.where(members, members @ squared, np.inf).argmin(1)
        if (before == medoids).all():
            break
    return medoids
