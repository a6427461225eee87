import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from utilsforecast import losses

from shelfcast.forecast.evaluate import metrics
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.ranks import rank_methods
from shelfcast.forecast.evaluate.scores import Prediction, beside_naive, summarise, tally, whole_levels
from shelfcast.forecast.evaluate.windows import build_window, evidence, origins
from tests.forecast.models.helpers import make_model
from tests.shop import flat_hierarchy, make_panel

NAN = np.nan


def window_of(*series, origin=4, horizon=2):
    hierarchy = flat_hierarchy(len(series))
    panel = make_panel([np.nansum(series, 0), *series], horizon=horizon)
    return hierarchy, build_window(panel, hierarchy, np.zeros(len(panel.start), np.int8), origin)


def test_measures_match_a_worked_case():
    # From the first sale the changes are +2 and -4: mean square 10, mean absolute 3. The misses are 1 and -3.
    _, window = window_of([0, 3, 5, 1, 4, 8])
    mean = np.full((2, 2), 5.0)
    found = metrics.of_mean(window, mean) | metrics.of_quantiles(
        window, np.dstack([mean - 1, mean]), [0.1, 0.9]
    )
    expected = {
        **{"mae": 2, "rmse": 5**0.5, "cfe": -2, "smape": (2 / 9 + 6 / 13) / 2, "ape": 2 / 12},
        **{"mase": 2 / 3, "msse": 0.5, "rmsse": 0.5**0.5, "coverage": 0.5},
        **{"pinball": (0.4 + 0.1 + 2.7) / 4 / 3, "scaled_crps": (0.4 + 0.1 + 2.7) / 12},
    }
    assert {name: found[name][1] for name in expected} == pytest.approx(expected)


def test_measures_match_utilsforecast():
    rng, probabilities = np.random.default_rng(0), np.array([0.1, 0.5, 0.9])
    demand, mean = 1.0 + rng.poisson(6, (5, 30)), rng.uniform(4, 9, (6, 6))
    _, window = window_of(*demand, origin=24, horizon=6)
    ours = metrics.of_mean(window, mean)
    ours |= metrics.of_quantiles(window, mean[..., None] + [-3, 0, 3], probabilities)
    long = pd.DataFrame(
        {"unique_id": np.arange(5).repeat(30), "ds": np.tile(np.arange(30), 5), "y": demand.ravel()}
    )
    train, test = long[long.ds < 24], long[long.ds >= 24].assign(m=mean[1:].ravel())
    test = test.assign(**{"m-lo-80": test.m - 3, "m-hi-80": test.m + 3})
    columns = {"m": ["m-lo-80", "m", "m-hi-80"]}
    theirs = {name: getattr(losses, name)(test, ["m"]) for name in ("mae", "rmse", "cfe", "smape")}
    theirs |= {name: getattr(losses, name)(test, ["m"], 1, train) for name in ("mase", "msse", "rmsse")}
    theirs["pinball"] = losses.scaled_mqloss(test, columns, probabilities, 1, train)
    theirs["scaled_crps"] = losses.scaled_crps(test, columns, probabilities)
    theirs["coverage"] = losses.coverage(test, ["m"], 80)
    ours["smape"] /= 2  # theirs runs to 1, and Mancuso's to 2
    for name, table in theirs.items():
        np.testing.assert_allclose(ours[name][1:], table["m"], rtol=1e-5, err_msg=name)


def test_masked_actuals_and_flat_histories_are_left_out_and_counted():
    hierarchy, window = window_of([1, 3, 1, 3, NAN, 5], [2, 2, 2, 2, 9, 9])
    table = summarise([tally(hierarchy, window, Prediction(np.ones((3, 2))))]).filter(level="item")
    found = {metric: rest for metric, *rest in table.select("metric", "value", "scored", "undefined").rows()}
    assert (found["mase"], found["mae"]) == ([2, 1, 1], [6, 2, 0])
    assert (found["wape"][0], found["bias"][0]) == pytest.approx((20 / 23, -20 / 23))


def test_a_later_launch_is_not_counted_against_the_total():
    _, window = window_of([1, 2, 1, 2, 1, 2], [NAN, NAN, NAN, NAN, 50, 50])
    np.testing.assert_array_equal(window.actual, [[1, 2], [1, 2], [NAN, NAN]])


def test_the_table_has_levels_classes_clusters_and_steps_beside_seasonal_naive():
    hierarchy, window = window_of([1, 3, 1, 3, 4, 4], [9, 11, 9, 9, 6, 6], [1, 2, 1, 2, 1, 1])
    high = window.actual * [[1], [1.5], [1.5], [6]]
    ours, naive = (
        summarise([tally(hierarchy, window, Prediction(mean), np.array([-1, 0, 1, -1]))])
        for mean in (window.actual, high)
    )
    table = beside_naive(ours, naive)
    assert table["value"].abs().max() == 0
    bias = table.filter(metric="bias", level="item").select("class", "cluster", "step", "seasonal_naive")
    assert bias.rows() == [
        (None, None, None, 20 / 22),
        ("smooth", None, None, 20 / 22),
        (None, 0, None, 0.5),
        (None, 1, None, 0.5),
        (None, None, 1, 10 / 11),
        (None, None, 2, 10 / 11),
    ]
    items = dict(whole_levels(table).filter(level="item").select("metric", "seasonal_naive").rows())
    assert (items["mean_ape"], items["median_ape"]) == (2, 0.5)
    assert items["wrmsse"] == pytest.approx((4 * 2 / 2 + 18 * 3 / np.sqrt(8 / 3) + 3 * 5) / 25)
    overall = whole_levels(table).filter(pl.col("level").is_null(), metric="wrmsse")
    assert overall["seasonal_naive"].item() == pytest.approx(items["wrmsse"] / 2)


def test_the_benchmark_is_the_seasonal_naive_model():
    demand = np.random.default_rng(0).poisson(9, (3, 30)).astype(float)
    demand[1, :-4], demand[2, -3] = NAN, NAN
    panel = make_panel(demand, horizon=10, frequency="daily")
    np.testing.assert_allclose(
        seasonal_naive(panel), make_model("seasonal_naive").predict(panel, np.arange(3))
    )


def test_friedman_and_nemenyi():
    errors = np.random.default_rng(0).normal([0, 0.1, 1, 3], 1, (14, 4))
    ranking = rank_methods(np.vstack([errors, [NAN, 1, 1, 1]]))
    # Demšar (2006) works out 1.25 for four methods on 14 datasets.
    assert (ranking.series, ranking.critical_distance) == (14, pytest.approx(1.25, abs=0.005))
    statistic = 12 * 14 / 20 * ((ranking.mean_ranks**2).sum() - 25)
    assert ranking.p_value == pytest.approx(stats.chi2.sf(statistic, 3), rel=1e-4)
    assert ranking.mean_ranks.argmax() == 3
    assert rank_methods(np.tile([1, 2.0], (5, 1))).p_value == pytest.approx(2 / 2**5, rel=1e-12)
    assert rank_methods(np.ones((5, 3))).p_value == 1


@pytest.mark.parametrize(
    ("length", "expected"),
    [(100, [76, 82, 88, 94, 100]), (40, [22, 28, 34, 40]), (15, [3, 9, 15]), (10, [4, 10]), (5, [5])],
)
def test_a_short_history_gets_fewer_windows(length, expected):
    assert origins(length, horizon=6, windows=4) == expected


def test_choices_are_learned_from_earlier_windows_only():
    assert [evidence("abcZ", n) for n in range(4)] == ["a", "a", "ab", "abc"]
    assert evidence("Z", 0) == ""
