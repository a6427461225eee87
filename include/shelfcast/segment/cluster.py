"""DTW k-means with DBA centroids, and k by silhouette (Ceccon, section 3.1)."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shelfcast.hierarchy import grouping_matrix
from shelfcast.panel import Floats, Indices, Panel

MIN_STORES = 4
_MAX_POINTS = 64


@dataclass(frozen=True)
class Clusters:
    labels: Indices  # per store; cluster 0 sells the most
    silhouettes: Floats  # per store
    centroids: Floats
    scores: dict[int, float]  # the mean silhouette for each k tried


def store_profiles(bottom: Panel, stores: Indices) -> Floats:
    """Each store's sales over the last year, in at most 64 equal spans: DTW is quadratic in length."""
    sales = grouping_matrix(stores) @ bottom.sales[:, -max(bottom.spans.year, 8) :]
    span = -(-sales.shape[1] // _MAX_POINTS)
    if span > 1 and bottom.frequency == "daily":
        span = 7
    points = sales.shape[1] // span
    return sales[:, -points * span :].reshape(len(sales), points, span).sum(2)


def cluster_stores(profiles: Floats, max_clusters: int, seed: int) -> Clusters | None:
    """None when the stores are too few, or too alike, to be told apart."""
    from dtaidistance import dtw
    from sklearn.metrics import silhouette_samples

    if len(profiles) < MIN_STORES:
        return None
    profiles = np.ascontiguousarray(profiles, np.float64)
    distances = dtw.distance_matrix(profiles, use_c=True, parallel=False)
    np.fill_diagonal(distances, 0)
    distinct = len(np.unique((distances == 0).argmax(1)))
    fits = {}
    for k in range(2, min(max_clusters, len(profiles) - 1, distinct) + 1):
        labels, centroids = _k_means(profiles, k, seed)
        if len(centroids) > 1:
            fits[k] = labels, silhouette_samples(distances, labels, metric="precomputed"), centroids
    if not fits:
        return None
    scores = {k: float(silhouettes.mean()) for k, (_, silhouettes, _) in fits.items()}
    return Clusters(*fits[max(scores, key=lambda k: scores[k])], scores)


def _k_means(profiles: Floats, k: int, seed: int) -> tuple[Indices, Floats]:
    from dtaidistance.clustering.kmeans import KMeans

    model = KMeans(k, dists_options={"use_c": True, "parallel": False}, show_progress=False)
    # It prints when it converges, and its parallel mode forks, which Celery workers may not.
    with _seeded(seed), contextlib.redirect_stdout(io.StringIO()):
        members, _ = model.fit(profiles, use_parallel=False)
    groups = {cluster: sorted(stores) for cluster, stores in members.items() if stores}
    by_volume = sorted(groups, key=lambda cluster: -profiles[groups[cluster]].mean())
    labels = np.empty(len(profiles), np.int64)
    for label, cluster in enumerate(by_volume):
        labels[groups[cluster]] = label
    return labels, np.array([model.means[cluster] for cluster in by_volume])


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """dtaidistance draws from NumPy's global generator."""
    state = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(state)
