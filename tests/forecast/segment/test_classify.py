import numpy as np
import pytest

from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.config.forecasting import Classification
from shelfcast.forecast.segment.classify import DORMANT, classify
from shelfcast.forecast.segment.pools import Pool
from tests.shop import flat_hierarchy, make_panel

NAN = np.nan


def classified(*series, **settings):
    panel = make_panel([np.nansum(series, 0), *series])
    return classify(panel, flat_hierarchy(len(series)), Classification(**settings))


@pytest.mark.parametrize(
    ("series", "name", "adi", "cv2"),
    [
        ([4, 6, 4, 6], "smooth", 1, 1 / 25),
        ([1, 9, 1, 9], "erratic", 1, 16 / 25),
        ([4, 0, 6, 0], "intermittent", 2, 1 / 25),
        ([1, 0, 9, 0], "lumpy", 2, 16 / 25),
        ([4, NAN, 6, NAN], "smooth", 1, 1 / 25),  # a masked period is not a zero
        ([3, 17], "erratic", 1, 0.49),
        (25 * [1] + 8 * [0], "intermittent", 1.32, 0),
    ],
)
def test_classes_follow_syntetos_and_boylan(series, name, adi, cv2):
    assert classified(series).table.row(0) == (name, pytest.approx(adi), pytest.approx(cv2), "active")


def test_cv2_can_be_taken_over_all_periods():
    assert classified([4, 0, 4, 0], cv2_over="periods").table.row(0) == ("lumpy", 2, 1, "active")


def test_single_sale_new_and_retired_series_are_told_apart():
    found = classified(
        [0, 0, 0, 5, 0, 0],
        [NAN, NAN, NAN, NAN, 2, 2],
        [3, 3, 0, 0, 0, 0],
        [3, 3, 3, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        new_for=2,
        retire_after=4,
    )
    assert found.table["status"].to_list() == ["single_sale", "new", "retired", "active", "retired"]
    assert found.table["class"][0] is None
    names = [None if code == DORMANT else SEGMENTS[code] for code in found.segments[:, -1]]
    assert names == ["aggregates", "cold_start", "cold_start", None, "intermittent", None]


def test_a_series_that_has_returned_before_is_out_of_season_a_little_past_a_year():
    once, twice = (np.isin(np.arange(110), weeks) * 9.0 for weeks in ([53, 54], [2, 3, 53, 54]))
    assert classified(once, twice).table["status"].to_list() == ["retired", "active"]
    assert classified(twice, retire_after=52).table["status"].to_list() == ["retired"]


def test_a_period_is_classified_without_hindsight():
    demand = np.random.default_rng(0).negative_binomial(0.5, 0.3, (30, 40)).astype(float)
    whole = classified(*demand, retire_after=5).segments
    for length in (3, 10, 25):
        np.testing.assert_array_equal(
            classified(*demand[:, :length], retire_after=5).segments, whole[:, :length]
        )


def test_only_a_small_class_borrows_and_from_its_nearest_neighbour():
    segments = np.repeat(
        [SEGMENTS.index(name) for name in ("lumpy", "intermittent", "smooth")], [1, 100, 100]
    )
    segments = np.tile(segments[:, None], 60)

    def cells(name, members=201):
        return Pool(segments, [name], np.arange(201) < members).cells(60)[:, 0]

    assert cells("lumpy").tolist() == 101 * [True] + 100 * [False]
    assert cells("smooth").sum() == 100
    assert (cells("smooth", members=191).sum(), cells("smooth", members=105).sum()) == (90, 100)


@pytest.mark.parametrize(("sparse", "borrowed"), [(10, 100), (200, 0)])
def test_the_aggregates_learn_from_smooth_series_only_where_those_are_the_rule(sparse, borrowed):
    codes = np.repeat([SEGMENTS.index(name) for name in ("aggregates", "smooth", "lumpy")], [1, 100, sparse])
    pool = Pool(np.tile(codes[:, None], 60), ["aggregates"], np.ones(len(codes), bool))
    assert pool.cells(60)[:, 0].sum() == 1 + borrowed


@pytest.mark.parametrize(("smooth", "borrowed"), [(2, 100), (10, 0)])
def test_smooth_series_learn_from_noisier_ones_only_as_a_last_resort(smooth, borrowed):
    codes = np.repeat([SEGMENTS.index(name) for name in ("smooth", "erratic")], [smooth, 100])
    pool = Pool(np.tile(codes[:, None], 60), ["smooth"], np.ones(len(codes), bool))
    assert pool.cells(60)[:, 0].sum() == smooth + borrowed
