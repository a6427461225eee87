import numpy as np

from shelfcast.forecast.combine.unlisted import established_share, launch_units
from tests.shop import make_panel


def share(starts, life, length=40):
    age = np.arange(length) - np.array(starts)[:, None]
    demand = np.where(age < 0, np.nan, 1.0 * (age < life))
    bottom = make_panel(demand, horizon=3)
    return established_share(*launch_units(bottom, [0 * bottom.start, bottom.start]), bottom.spans)


def test_regular_launches_are_taken_out_of_the_aggregates_step_by_step():
    np.testing.assert_allclose(share(range(40), life=10), [[0.9, 0.8, 0.7], [1, 1, 1]])


def test_one_new_store_is_no_habit():
    np.testing.assert_allclose(share([0, 0, 35, 35], life=99), 1)


def test_a_range_that_is_renewed_on_the_same_dates_each_year_will_be_again():
    seasons = np.arange(0, 130, 26)
    np.testing.assert_allclose(share(seasons, life=52, length=129)[0], [1, 0.5, 0.5])
    np.testing.assert_allclose(share(seasons, life=52, length=120)[0], 1)
