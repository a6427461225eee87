import numpy as np
import pytest
from sklearn.metrics import silhouette_samples

from shelfcast.core.config.forecasting import Clustering
from shelfcast.core.panel import Feature
from shelfcast.forecast.segment import cluster
from shelfcast.forecast.segment.dtw import Warping
from tests.shop import make_panel


def by_dtw(profiles, seed=0, **settings):
    return cluster.cluster_by_dtw(profiles, Clustering(**settings), seed)


def peaks(heights, times=None):
    """Stores with one peak each, at a time of their own: alike under DTW, unlike point by point."""
    rng, time = np.random.default_rng(0), np.arange(52)
    times = times or rng.integers(12, 40, len(heights))
    shapes = [height * np.exp(-(((time - at) / 3) ** 2)) for height, at in zip(heights, times, strict=True)]
    return np.array(shapes) + rng.random((len(heights), 52))


def test_the_silhouette_finds_planted_clusters_in_shifted_series():
    found = by_dtw(peaks(5 * [20, 100, 60]))
    assert found.labels.tolist() == 5 * [2, 0, 1]
    assert list(found.scores) == list(range(2, 11))
    np.testing.assert_allclose(found.centroids.max(1), [100, 60, 20], atol=3)


def test_a_band_tells_spring_from_autumn_and_normalising_ignores_size():
    profiles = peaks(2 * [100, 90, 30, 20], times=4 * [12, 40])
    assert by_dtw(profiles, max_clusters=2).labels.tolist() == 2 * [0, 0, 1, 1]
    assert by_dtw(profiles, max_clusters=2, band=3, normalise=True).labels.tolist() == 4 * [0, 1]


def test_the_seed_alone_decides_the_result():
    profiles = np.random.default_rng(1).random((20, 30))
    first = by_dtw(profiles, 3, max_clusters=6)
    np.random.seed(99)
    assert by_dtw(profiles, 3, max_clusters=6).scores == first.scores


def test_too_few_or_identical_stores_give_no_clusters():
    assert by_dtw(peaks([1, 50, 100])) is None
    assert by_dtw(np.ones((8, 20))) is None
    assert cluster.cluster_by_attributes(np.ones((8, 20)), np.ones((8, 1)), Clustering(), 0) is None


def test_daily_profiles_are_the_last_52_weeks():
    panel = make_panel(np.ones((3, 500)), frequency="daily")
    np.testing.assert_array_equal(cluster.store_profiles(panel, np.array([0, 0, 1])), [52 * [14], 52 * [7]])


def test_a_label_that_only_names_the_store_is_no_attribute():
    stores = np.arange(4)
    static = [
        Feature(stores + 1.0, categorical=True),
        Feature(1.0 + stores // 2, categorical=True),
        Feature(np.array([100, 300, 100, 300.0])),
    ]
    assert cluster.store_attributes(static, 4).tolist() == [[1, 0, -1], [1, 0, 1], [0, 1, -1], [0, 1, 1]]


def test_attributes_split_stores_that_sell_alike():
    profiles, kind = np.full((8, 20), 10.0), np.arange(8) % 2
    profiles[kind == 1] += 1e-3
    found = cluster.cluster_by_attributes(profiles, 10.0 * np.eye(2)[kind], Clustering(), 0)
    assert found.labels.tolist() == 4 * [1, 0]


def test_agreement_ignores_the_names_of_clusters():
    assert cluster.agreement([0, 0, 1], [1, 1, 0]) == {"adjusted_rand": 1, "stores": [[0, 2], [1, 0]]}
    assert cluster.agreement([0, 0, 1, 1], [0, 1, 0, 1])["adjusted_rand"] == pytest.approx(-0.5)


def test_silhouettes_are_those_of_scikit_learn():
    profiles = np.vstack([peaks(4 * [20, 100, 60]), peaks([900])])
    found = by_dtw(profiles)
    expected = silhouette_samples(Warping(None).pairwise(profiles), found.labels, metric="precomputed")
    assert 1 in np.bincount(found.labels)
    np.testing.assert_allclose(found.silhouettes, expected)


def test_stores_outside_the_sample_join_their_cluster(monkeypatch):
    monkeypatch.setattr(cluster, "_MOST_COMPARED", 12)
    found = by_dtw(peaks(15 * [20, 100, 60]), max_clusters=4)
    assert found.labels.tolist() == 15 * [2, 0, 1]
    assert found.silhouettes.min() > 0.5
