"""Store clusters, with k by silhouette (Ceccon, chapter 3): by the shape of sales, or by attributes."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from shelfcast.config.forecasting import Clustering
from shelfcast.hierarchy import grouping_matrix
from shelfcast.panel import Floats, Indices, Panel, coalesce, observed_mean, ratio

MIN_STORES = 4
_MAX_POINTS = 64


@dataclass(frozen=True)
class Clusters:
    labels: Indices  # per store; cluster 0 sells the most
    silhouettes: Floats  # per store
    centroids: Floats  # by DBA
    scores: dict[int, float]  # the mean silhouette for each k tried


def store_profiles(bottom: Panel, stores: Indices) -> Floats:
    """Each store's sales over the last year, in at most 64 equal spans: DTW is quadratic in length."""
    sales = grouping_matrix(stores) @ bottom.sales[:, -max(bottom.spans.year, 8) :]
    span = -(-sales.shape[1] // _MAX_POINTS)
    if span > 1 and bottom.frequency == "daily":
        span = 7
    points = sales.shape[1] // span
    return sales[:, -points * span :].reshape(len(sales), points, span).sum(2)


def store_attributes(bottom: Panel, stores: Indices) -> Floats:
    """Stores x the static features that describe a whole store: labels one-hot, numbers standardised."""
    first = np.unique(stores, return_index=True)[1]
    columns: list[Floats] = [np.empty((len(first), 0))]
    for feature in bottom.static.values():
        values = feature.values[first]
        if not np.array_equal(values[stores], feature.values, equal_nan=True):
            continue
        if not feature.categorical:
            columns.append(_standardised(coalesce(values, observed_mean(values, 0))[None]).T)
        elif len(labels := np.unique(values)) < len(values):  # else it only names the store
            columns.append(1.0 * (values[:, None] == labels))
    return np.hstack(columns)


def cluster_by_dtw(profiles: Floats, settings: Clustering, seed: int) -> Clusters | None:
    """None when the stores are too few, or too alike, to be told apart."""
    from dtaidistance import dtw
    from dtaidistance.clustering.kmeans import KMeans

    if len(profiles) < MIN_STORES:
        return None
    shapes, options = _shapes(profiles, settings), _dtw_options(settings) | {"parallel": False}
    distances = dtw.distance_matrix(shapes, **options)
    np.fill_diagonal(distances, 0)

    def k_means(k: int) -> Indices:
        model = KMeans(k, dists_options=dict(options), show_progress=False)
        # It prints when it converges, and its parallel mode forks, which Celery workers may not.
        with _seeded(seed), contextlib.redirect_stdout(io.StringIO()):
            members, _ = model.fit(shapes, use_parallel=False)
        labels = np.empty(len(shapes), np.int64)
        for label, stores in members.items():
            labels[list(stores)] = label
        return labels

    return _best(k_means, distances, profiles, settings)


def cluster_by_attributes(
    profiles: Floats, attributes: Floats, settings: Clustering, seed: int
) -> Clusters | None:
    """k-means on the attributes and the mean, variance, minimum and maximum of sales."""
    from scipy.spatial.distance import cdist
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    if len(profiles) < MIN_STORES:
        return None
    statistics = np.stack([profiles.mean(1), profiles.var(1), profiles.min(1), profiles.max(1)])
    points = np.hstack([attributes, _standardised(statistics).T])
    with threadpool_limits(1):  # its sums depend on the number of threads
        return _best(
            lambda k: KMeans(k, n_init=5, random_state=seed).fit_predict(points),
            cdist(points, points),
            profiles,
            settings,
        )


def agreement(one: Indices, other: Indices) -> dict[str, Any]:
    """The adjusted Rand index, and how many stores each pair of clusters shares."""
    from sklearn.metrics import adjusted_rand_score
    from sklearn.metrics.cluster import contingency_matrix

    return {
        "adjusted_rand": float(adjusted_rand_score(one, other)),
        "stores": contingency_matrix(one, other).tolist(),
    }


def _best(
    k_means: Callable[[int], Indices], distances: Floats, profiles: Floats, settings: Clustering
) -> Clusters | None:
    from dtaidistance.dtw_barycenter import dba_loop
    from sklearn.metrics import silhouette_samples

    distinct, fits = len(np.unique((distances < 1e-9).argmax(1))), {}
    for k in range(2, min(settings.max_clusters, len(profiles) - 1, distinct) + 1):
        _, labels = np.unique(k_means(k), return_inverse=True)
        if labels.any():
            fits[k] = labels, silhouette_samples(distances, labels, metric="precomputed")
    if not fits:
        return None
    scores = {k: float(silhouettes.mean()) for k, (_, silhouettes) in fits.items()}
    labels, silhouettes = fits[max(scores, key=lambda k: scores[k])]
    volume = np.bincount(labels, profiles.sum(1)) / np.bincount(labels)
    labels = np.argsort(np.argsort(-volume, kind="stable"))[labels]
    shapes, centroids = _shapes(profiles, settings), []
    for label in range(len(volume)):
        members = np.flatnonzero(labels == label)
        medoid = members[distances[np.ix_(members, members)].sum(1).argmin()]
        centroids.append(dba_loop(shapes[members], shapes[medoid].copy(), **_dtw_options(settings)))
    return Clusters(labels, silhouettes, np.array(centroids), scores)


def _shapes(profiles: Floats, settings: Clustering) -> Floats:
    return np.ascontiguousarray(_standardised(profiles) if settings.normalise else profiles, np.float64)


def _dtw_options(settings: Clustering) -> dict[str, Any]:
    # The library's window counts the diagonal too.
    return {"use_c": True} | ({} if settings.band is None else {"window": settings.band + 1})


def _standardised(rows: Floats) -> Floats:
    return ratio(rows - rows.mean(1, keepdims=True), rows.std(1, keepdims=True), 0)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """dtaidistance draws from NumPy's global generator."""
    state = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(state)
