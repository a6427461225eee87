"""The verdict tells a forecast that one can order from, from one that one cannot."""

import json

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.results import REPORT
from tests.shop import QUICK, forecast, frame, week
from tests.web.week import ITEMS, LAST, STORES


def verdict(folder, units, **settings):
    _, run = forecast(folder, frame(units.astype(float)), gate={"override": True}, **QUICK | settings)
    return json.loads(run.read_bytes(REPORT.facts))["reliability"]


def test_steady_sellers_are_good_and_their_error_is_that_of_counting(tmp_path):
    found = verdict(tmp_path, np.random.default_rng(0).poisson(25, (60, 70)))
    assert (found["grade"], found["doubts"]) == ("good", [])
    assert found["error"] == pytest.approx(np.sqrt(2 / np.pi / 25), rel=0.15)
    assert found["sentences"][0].startswith("For one item, over one week, it was typically off by 4")
    assert "last year's sales was 2" in found["sentences"][1]  # two counts differ by √2 times as much


def test_slow_sellers_are_poor_although_they_beat_the_naive_forecast(tmp_path):
    found = verdict(tmp_path, np.random.default_rng(0).poisson(0.6, (60, 40)))
    assert (found["grade"], found["headline"]) == ("poor", "This forecast is only a rough guide for one item")
    text = " ".join(found["sentences"])
    assert "chance alone" in text and "last year" not in text


def test_the_error_is_over_the_span_that_an_order_covers(tmp_path):
    found = verdict(tmp_path, np.random.default_rng(0).poisson(25, (60, 70)), orders={"lead_time": 2})
    assert "over the 3 weeks that an order has to cover" in found["sentences"][0]
    assert found["error"] == pytest.approx(np.sqrt(2 / np.pi / 75), rel=0.2)


def test_it_names_where_not_to_trust_it_and_partitions_agree(tmp_path):
    rng = np.random.default_rng(0)
    units = rng.poisson(100, (30, 70))
    units[7] = rng.poisson(100 * rng.gamma(1, 1, 70))
    whole, parted = (
        verdict(tmp_path / str(n), units, compute=one) for n, one in enumerate(({}, {"memory_gb": 0.0001}))
    )
    assert len(list(tmp_path.glob("1/**/report/*/cards*"))) > 2
    assert [one.partition(":")[0] for one in whole["doubts"]] == ["The item i0007"]
    assert (parted["error"], len(parted["doubts"])) == (pytest.approx(whole["error"], rel=0.1), 1)


def test_it_sets_the_users_own_forecast_beside_ours(chain):
    rows = [
        (week(n), store, item, 1.5 * mean)
        for n in range(30, LAST + 1)
        for store in STORES
        for item, (mean, *_) in ITEMS.items()
    ]
    pl.DataFrame(rows, ["date", "store", "item", "forecast"], orient="row").write_csv(
        chain.folder / "erp.csv"
    )
    chain.run(outside_forecasts=[{"name": "ERP", "path": "erp.csv"}])
    assert any(
        one.startswith("Your own forecast “ERP” was 5")
        for one in chain.get("/summary")["verdict"]["sentences"]
    )
