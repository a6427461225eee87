import numpy as np

from shelfcast.segment.cluster import cluster_stores, store_profiles
from tests.data import make_panel


def peaks(heights, seed=0):
    """Stores with one peak each, at a time of their own: alike under DTW, unlike point by point."""
    rng, time = np.random.default_rng(seed), np.arange(52)
    shapes = [height * np.exp(-(((time - rng.integers(12, 40)) / 3) ** 2)) for height in heights]
    return np.array(shapes) + rng.random((len(heights), 52))


def test_the_silhouette_finds_planted_clusters_in_shifted_series():
    found = cluster_stores(peaks(5 * [20, 100, 60]), max_clusters=10, seed=0)
    assert found.labels.tolist() == 5 * [2, 0, 1]
    assert list(found.scores) == list(range(2, 11))
    np.testing.assert_allclose(found.centroids.max(1), [100, 60, 20], atol=3)


def test_the_seed_alone_decides_the_result():
    profiles = np.random.default_rng(1).random((20, 30))
    first = cluster_stores(profiles, 6, seed=3)
    np.random.seed(99)
    assert cluster_stores(profiles, 6, seed=3).scores == first.scores


def test_too_few_or_identical_stores_give_no_clusters():
    assert cluster_stores(peaks([1, 50, 100]), 10, seed=0) is None
    assert cluster_stores(np.ones((8, 20)), 10, seed=0) is None


def test_daily_profiles_are_the_last_52_weeks():
    panel = make_panel(np.ones((3, 500)), frequency="daily")
    np.testing.assert_array_equal(store_profiles(panel, np.array([0, 0, 1])), [52 * [14], 52 * [7]])
