"""Store clusters, with k by silhouette (Ceccon, chapter 3): by the shape of sales, or by attributes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from shelfcast.core.arrays import Floats, Indices, coalesce, observed_mean, ratio
from shelfcast.core.config.forecasting import Clustering
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.segment.dtw import Warping

MIN_STORES = 4
_MAX_POINTS = 64
_MOST_COMPARED = 500  # stores: distances between all pairs would grow with their square


@dataclass(frozen=True)
class Clusters:
    labels: Indices  # per store; cluster 0 sells the most
    silhouettes: Floats  # per store
    centroids: Floats  # by DTW barycentre averaging (DBA)
    scores: dict[int, float]  # the mean silhouette for each k tried


def store_profiles(bottom: Panel, stores: Indices) -> Floats:
    """Each store's sales over the last year, in at most 64 equal spans: DTW is quadratic in length."""
    sales = grouping_matrix(stores) @ bottom.sales[:, -max(bottom.spans.year, 8) :]
    span = -(-sales.shape[1] // _MAX_POINTS)
    if span > 1 and bottom.frequency == "daily":
        span = 7
    points = sales.shape[1] // span
    return sales[:, -points * span :].reshape(len(sales), points, span).sum(2)


def store_attributes(static: Iterable[Feature], stores: int) -> Floats:
    """Stores x the `static` features that describe a whole store: labels one-hot, numbers standardised."""
    columns: list[Floats] = [np.empty((stores, 0))]
    for feature in static:
        values = feature.values
        if not feature.categorical:
            columns.append(_standardised(coalesce(values, observed_mean(values, 0))[None]).T)
        elif len(labels := np.unique(values)) < len(values):  # else it only names the store
            columns.append(1.0 * (values[:, None] == labels))
    return np.hstack(columns)


def cluster_by_dtw(profiles: Floats, settings: Clustering, seed: int) -> Clusters | None:
    """None when the stores are too few, or too alike, to be told apart."""
    if len(profiles) < MIN_STORES:
        return None
    shapes, warping, sample = (
        _shapes(profiles, settings),
        Warping(settings.band),
        _sample(len(profiles), seed),
    )
    distances = np.empty((len(shapes), len(sample)))
    distances[sample] = warping.pairwise(shapes[sample])
    if len(rest := np.setdiff1d(np.arange(len(shapes)), sample)):
        distances[rest] = warping.between(shapes[rest], shapes[sample])

    def k_means(k: int) -> Indices:
        return warping.k_means(shapes[sample], distances[sample], k, seed)

    return _best(k_means, distances, sample, profiles, settings)


def cluster_by_attributes(
    profiles: Floats, attributes: Floats, settings: Clustering, seed: int
) -> Clusters | None:
    """k-means on the attributes and the mean, variance, minimum and maximum of sales."""
    if len(profiles) < MIN_STORES:
        return None
    from scipy.spatial.distance import cdist
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    statistics = np.stack([profiles.mean(1), profiles.var(1), profiles.min(1), profiles.max(1)])
    points, sample = np.hstack([attributes, _standardised(statistics).T]), _sample(len(profiles), seed)
    with threadpool_limits(1):  # its sums depend on the number of threads
        return _best(
            lambda k: KMeans(k, n_init=5, random_state=seed).fit_predict(points[sample]),
            cdist(points, points[sample]),
            sample,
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


def _sample(stores: int, seed: int) -> Indices:
    return np.sort(np.random.default_rng(seed).permutation(stores)[:_MOST_COMPARED])


def _best(
    k_means: Callable[[int], Indices],
    distances: Floats,
    sample: Indices,
    profiles: Floats,
    settings: Clustering,
) -> Clusters | None:
    """The clustering whose k has the highest mean silhouette, or None if no k separates the stores.

    `k_means` labels the stores of the `sample`, and `distances` are from every store to those.
    """
    distinct, fits = len(np.unique((distances[sample] < 1e-9).argmax(1))), {}
    for k in range(2, min(settings.max_clusters, len(sample) - 1, distinct) + 1):
        _, sampled = np.unique(k_means(k), return_inverse=True)
        if sampled.any():
            fits[k] = _silhouettes(distances, sample, sampled)
    if not fits:
        return None
    scores = {k: float(silhouettes.mean()) for k, (_, silhouettes) in fits.items()}
    labels, silhouettes = fits[max(scores, key=lambda k: scores[k])]
    volume = np.bincount(labels, profiles.sum(1)) / np.bincount(labels)
    labels = np.argsort(np.argsort(-volume, kind="stable"))[labels]
    shapes, centroids = _shapes(profiles, settings), []
    for label in range(len(volume)):
        members = np.flatnonzero(labels == label)
        medoid = members[distances[members][:, labels[sample] == label].sum(1).argmin()]
        centroids.append(Warping(settings.band).average(shapes[members], shapes[medoid]))
    return Clusters(labels, silhouettes, np.array(centroids), scores)


def _silhouettes(distances: Floats, sample: Indices, sampled: Indices) -> tuple[Indices, Floats]:
    """Every store's label and silhouette. One outside the sample joins the cluster nearest on average."""
    members, stores = np.eye(sampled.max() + 1)[sampled], np.arange(len(distances))
    counts = np.tile(members.sum(0), (len(stores), 1))
    counts[sample] -= members  # not the store itself
    mean = ratio(distances @ members, counts, np.inf)
    labels = mean.argmin(1)
    labels[sample] = sampled
    own = mean[stores, labels]
    mean[stores, labels] = np.inf
    other = mean.min(1)
    own = np.where(np.isinf(own), other, own)  # a store on its own scores 0
    return labels, ratio(other - own, np.maximum(other, own), 0)


def _shapes(profiles: Floats, settings: Clustering) -> Floats:
    return np.ascontiguousarray(_standardised(profiles) if settings.normalise else profiles, np.float64)


def _standardised(rows: Floats) -> Floats:
    return ratio(rows - rows.mean(1, keepdims=True), rows.std(1, keepdims=True), 0)
