import numpy as np
import polars as pl
import pytest

from shelfcast.evaluate import metrics
from shelfcast.evaluate.table import Forecast, metrics_table
from shelfcast.evaluate.windows import build_window, evidence, origins
from tests.data import flat_hierarchy, make_panel

NAN = np.nan


def window_of(*series, origin=4):
    hierarchy = flat_hierarchy(len(series))
    panel = make_panel([np.nansum(series, 0), *series], horizon=2)
    return hierarchy, build_window(panel, hierarchy, np.zeros(panel.demand.shape, np.int8), origin)


def test_measures_match_a_worked_case():
    # From the first sale the changes are +2 and -4: mean square 10, mean absolute 3.
    _, window = window_of([0, 3, 5, 1, 4, 8])
    mean = np.full((2, 2), 5.0)
    assert metrics.rmsse(window, mean)[1] == pytest.approx(np.sqrt(5 / 10))
    assert metrics.mase(window, mean)[1] == pytest.approx(2 / 3)
    assert metrics.pinball(window, mean[..., None], [0.9])[1] == pytest.approx((0.1 * 1 + 0.9 * 3) / 2 / 3)


def test_masked_actuals_and_flat_histories_are_left_out():
    _, window = window_of([1, 3, 1, 3, NAN, 5], [2, 2, 2, 2, 9, 9])
    np.testing.assert_allclose(metrics.mase(window, np.ones((3, 2)))[1:], [2, NAN])


def test_a_later_launch_is_not_counted_against_the_total():
    _, window = window_of([1, 2, 1, 2, 1, 2], [NAN, NAN, NAN, NAN, 50, 50])
    np.testing.assert_array_equal(window.actual, [[1, 2], [1, 2], [NAN, NAN]])


def test_the_table_sets_each_level_and_class_beside_seasonal_naive():
    hierarchy, window = window_of([1, 3, 1, 3, 4, 4], [9, 11, 9, 9, 6, 6])
    perfect, high = (Forecast(window.actual * x, window.actual[..., None] * x) for x in (1, 1.5))
    table = metrics_table(hierarchy, [window], [perfect], [high], [0.5])
    assert table["value"].abs().max() == 0
    assert table.filter(metric="bias").select("level", "class", "seasonal_naive").rows() == [
        (None, None, 0.5),
        ("total", None, 0.5),
        ("item", None, 0.5),
        ("item", "smooth", 0.5),
    ]
    weighted = table.filter(pl.col("class").is_null(), level="item", metric="wrmsse")["seasonal_naive"].item()
    assert weighted == pytest.approx((4 * 2 / 2 + 18 * 3 / np.sqrt(8 / 3)) / 22)


@pytest.mark.parametrize(
    ("length", "expected"),
    [(100, [76, 82, 88, 94, 100]), (40, [22, 28, 34, 40]), (15, [3, 9, 15]), (10, [4, 10]), (5, [5])],
)
def test_a_short_history_gets_fewer_windows(length, expected):
    assert origins(length, horizon=6, windows=4) == expected


def test_choices_are_learned_from_earlier_windows_only():
    assert [evidence("abcZ", n) for n in range(4)] == ["a", "a", "ab", "abc"]
    assert evidence("Z", 0) == ""
