"""A driver's value for a period must not tell how much was sold in it."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.shop import Ingestion, item_sales, week

PRICE, WEEKLY_PRICE = {"price": "price"}, (6 * 2.0 + 1.4) / 7


def till_lines(rate, weeks=30, items=4):
    """A line for each unit. Saturdays are cheap, and sell wildly."""
    rng, rows = np.random.default_rng(0), []
    for item in range(items):
        for day in range(7 * weeks):
            saturday, date = day % 7 == 5, week(0) + timedelta(days=day)
            price = (1.4 if saturday else 2.0) * (1 + item)
            units = rng.poisson(rate * (3 * rng.lognormal(0, 0.6) if saturday else 1)) + (item == 0)
            rows += [(date, f"i{item}", 1, price, int(saturday), int(day == 72))] * units
    return pl.DataFrame(rows, ["date", "item", "units", "price", "promo", "holiday"], orient="row")


def prices(found):
    return found.bottom.known["price"].values


@pytest.mark.parametrize("rate", [8, 1])
@pytest.mark.parametrize("summed", [False, True])
def test_a_saturday_discount_is_a_seventh_of_the_week_whichever_days_sold(tmp_path, rate, summed):
    lines = till_lines(rate)
    if summed:
        lines = lines.group_by(pl.exclude("units")).agg(pl.sum("units"))
    found = Ingestion(tmp_path, lines, str(week(26)), drivers=PRICE | {"known": ["promo", "holiday"]})
    assert_allclose(prices(found) / np.arange(1, 5)[:, None], WEEKLY_PRICE, rtol=2e-3)
    assert_allclose(found.bottom.known["promo"].values, 1 / 7, rtol=1e-6)
    assert_allclose(found.bottom.known["holiday"].values, np.tile(np.arange(30) == 10, (4, 1)) / 7, rtol=1e-6)
    assert "paid_price" not in found.findings


def test_each_price_of_a_day_counts_once_and_gifts_and_refunds_not_at_all(tmp_path):
    days = [week(0) + timedelta(days=n) for n in (0, 0, 0, 0, 1, 1, 1, 2)]
    lines = item_sales(days, [9, 1, 1, 1, 1, 1, -1, 1], price=[1.0, 1, 1, 3, 4, 0, 9, 4])
    assert prices(Ingestion(tmp_path, lines, frequency="daily", drivers=PRICE))[0, :3].tolist() == [2, 4, 4]


def test_a_happy_hour_counts_by_the_hour(tmp_path):
    hours = [datetime(2023, 1, 2 + day, hour, minute) for day in range(4) for hour in (9, 10, 11, 12)
             for minute in range(20 if hour == 12 else 1)]  # fmt: skip
    lines = item_sales(hours, price=[1.0 if one.hour == 12 else 5.0 for one in hours])
    assert prices(Ingestion(tmp_path, lines, frequency="daily", drivers=PRICE))[0, :4].tolist() == [4] * 4


def test_the_products_of_one_series_count_equally(tmp_path):
    (tmp_path / "products.csv").write_text("product,item\ncheap,a\ndear,a\n")
    rows = [(week(n), *one) for n in range(4) for one in (("cheap", 10 * n + 1, 1.0), ("dear", 1, 3.0))]
    lines = pl.DataFrame(rows, ["date", "product", "units", "price"], orient="row")
    found = Ingestion(tmp_path, lines, drivers=PRICE, attributes=[{"path": "products.csv"}])
    assert prices(found)[0, :4].tolist() == [2] * 4


def test_an_event_reaches_the_series_that_had_no_line_on_its_day(tmp_path):
    lines = till_lines(0.7, items=12).with_columns(event=pl.when(pl.col("holiday") == 1).then(pl.lit("Fair")))
    assert lines.filter(event="Fair")["item"].n_unique() < 12
    found = Ingestion(tmp_path, lines, drivers={"known": ["event"]})
    assert found.bottom.known["event"].values[:, 9:12].tolist() == [[0, 1, 0]] * 12


def test_one_item_s_promotion_after_the_cutoff_stays_its_own(tmp_path):
    own = (pl.col("date") >= week(27)) & (pl.col("item") == "i1")
    lines = till_lines(8).with_columns(promo=own.cast(int))
    found = Ingestion(tmp_path, lines, str(week(26)), drivers={"known": ["promo"]})
    assert found.bottom.known["promo"].values[:, -1].tolist() == [0, 1, 0, 0]


def test_the_size_of_a_block_changes_nothing(tmp_path, monkeypatch):
    settings = {"drivers": PRICE | {"known": ["holiday"]}}
    whole = Ingestion(tmp_path, till_lines(1), **settings).panel.to_frame()
    monkeypatch.setattr("shelfcast.data.prepare.drivers.over_time._BLOCK", 500)
    assert Ingestion(tmp_path, till_lines(1), **settings).panel.to_frame().equals(whole)


def test_a_price_that_is_revenue_over_units_is_pointed_out(tmp_path):
    weekly = till_lines(8).group_by(pl.col("date").dt.truncate("1w"), "item")
    found = Ingestion(tmp_path, weekly.agg(pl.sum("units"), pl.mean("price")), drivers=PRICE)
    assert found.findings["paid_price"] == 4


@pytest.mark.parametrize(("days", "warned"), [([5], 3), (range(7), None)])
def test_a_plan_by_day_is_averaged_like_the_history_or_else_set_aside(tmp_path, days, warned):
    dates = [week(n) + timedelta(days=day) for n in range(30, 33) for day in days]
    plan = item_sales(dates, price=[1.4 if one.weekday() == 5 else 2.0 for one in dates])
    plan.with_columns(item=pl.lit("i0")).write_csv(tmp_path / "plan.csv")
    found = Ingestion(tmp_path, till_lines(8, items=1), drivers=PRICE, plan={"path": "plan.csv"})
    assert found.findings.get("part_of_period") == warned
    assert prices(found)[0, -1] == pytest.approx(WEEKLY_PRICE)
