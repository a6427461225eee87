from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shelfcast.core.errors import UserError
from tests.shop import CROSSED, Ingestion, week

DAYS = [week(0) + timedelta(days=n) for n in range(21)]


def sales(dates):
    return pl.DataFrame(
        [(d, s, i, 1) for d in dates for s in "NS" for i in "ab"],
        ["date", "store", "item", "units"],
        orient="row",
    )


def with_table(folder, rows, text, drivers, table=None, **settings):
    (folder / "table.csv").write_text(text)
    drivers = drivers | {"tables": [{"path": "table.csv", **(table or {})}]}
    return Ingestion(folder, rows, hierarchy=CROSSED, drivers=drivers, **settings)


def test_promotions_by_item_and_week_cover_each_store_and_day(tmp_path):
    text = f"Week,Item,Discount\n{week(1)},a,20%\n{week(3)},b,10%\n"
    table = {"date": "week", "frequency": "weekly"}
    found = with_table(tmp_path, sales(DAYS), text, {"known": ["discount"]}, table, frequency="daily")
    a, b = np.repeat([0, 0.2, 0, 0], [7, 7, 7, 3]), np.repeat([0, 0.1], [21, 3])
    assert_allclose(found.bottom.known["discount"].values, [a, b, a, b])
    assert found.findings == {}


def test_a_weekly_table_is_recognised_with_a_warning(tmp_path):
    text = "date,promo\n" + "".join(f"{week(n)},{n % 2}\n" for n in range(4))
    found = with_table(tmp_path, sales(DAYS), text, {"known": ["promo"]}, frequency="daily")
    assert_array_equal(found.bottom.known["promo"].values[0], np.repeat([0, 1, 0, 1], [7, 7, 7, 3]))
    assert found.findings == {"assumed_frequency": 4}


@pytest.mark.parametrize(("marks", "expected"), [("start", [0, 1, 0]), ("end", [0, 0, 1])])
def test_a_holiday_falls_into_its_week(tmp_path, marks, expected):
    text = f"date,event\n{DAYS[9]},Carnival\n"
    found = with_table(tmp_path, sales(DAYS[::7]), text, {"known": ["event"]}, sales={"date_marks": marks})
    assert found.bottom.known["event"].values[0, :3].tolist() == expected
    assert "off_calendar" not in found.findings


def test_a_table_reaches_sparse_series_because_it_says_nothing_of_sales(tmp_path):
    rows = sales(DAYS).filter((pl.col("date") == DAYS[0]) | (pl.int_range(pl.len()) % 5 == 0))
    text = f"date,store,item,promo\n{DAYS[2]},N,a,yes\n{DAYS[10]},N,a,yes\n{DAYS[2]},X,a,yes\n"
    found = with_table(tmp_path, rows, text, {"known": ["promo"]}, frequency="daily", cutoff=str(DAYS[12]))
    assert np.argwhere(found.bottom.known["promo"].values).tolist() == [[0, 2], [0, 10]]
    assert found.findings["unknown_series"] == 1


def test_a_key_under_another_name_is_noticed(tmp_path):
    text = f"date,sku,promo\n{week(1)},a,1\n{week(1)},b,0\n"
    assert with_table(tmp_path, sales(DAYS[::7]), text, {"known": ["promo"]}).findings.keys() >= {
        "averaged_values",
        "unjoined",
    }


def test_wide_sales_with_wide_stock_flags_that_run_past_them(tmp_path):
    wide = f"Store,Item,{week(0)},{week(1)},{week(2)}\nN,a,4,0,6\n"
    flags = f"Store,Item,{week(0)},{week(1)},{week(2)},{week(3)}\nN,a,True,False,True,False\n"
    table = {"layout": "wide", "value": "in_stock"}
    found = with_table(tmp_path, wide, flags, {"in_stock": "in_stock"}, table, sales={"layout": "wide"})
    assert_array_equal(found.bottom.demand, [[4, np.nan, 6]])


def test_the_layout_of_the_m5_competition(tmp_path):
    calendar = [
        (day, 101 + n // 7, f"{day:%A}", f"d_{n + 1}", "Fair" if n in (3, 15) else None)
        for n, day in enumerate(DAYS)
    ]
    pl.DataFrame(calendar, ["date", "wm_yr_wk", "weekday", "d", "event"], orient="row").write_csv(
        tmp_path / "calendar.csv"
    )
    wide = (
        "id,store,item,"
        + ",".join(f"d_{n}" for n in range(1, 15))
        + "\nN_a,N,a,"
        + ",".join(map(str, range(14)))
    )
    prices = "store,item,wm_yr_wk,price\nN,a,101,2\nN,a,102,2\nN,a,103,1\n"
    settings = {"frequency": "daily", "sales": {"layout": "wide"}}
    drivers = {"price": "price", "known": ["event"]}
    found = with_table(tmp_path, wide, prices, drivers, calendar={"path": "calendar.csv"}, **settings)
    assert (found.dates[0], found.run.cutoff, found.findings) == (str(DAYS[0]), str(DAYS[13]), {})
    assert found.bottom.sales.tolist() == [list(range(14))]
    assert np.flatnonzero(found.bottom.known["event"].values).tolist() == [3, 15]
    assert found.bottom.known["price"].values[0].tolist() == 14 * [2] + 3 * [1]
    with pytest.raises(UserError, match="add `calendar"):
        with_table(tmp_path, wide, prices, drivers, **settings)


def test_codes_can_be_declared_labels(tmp_path):
    rows = sales(DAYS[::7]).with_columns(spot=pl.Series(3 * ["1", "2", "3", "A"]))
    assert (
        Ingestion(tmp_path, rows, hierarchy=CROSSED, drivers={"known": ["spot"]}).findings[
            "unreadable_number"
        ]
        == 3
    )
    found = Ingestion(tmp_path, rows, hierarchy=CROSSED, drivers={"known": ["spot"], "labels": ["spot"]})
    assert found.bottom.known["spot"].values[:, 0].tolist() == [1, 2, 3, 4]


def test_a_table_by_product_reaches_its_category_in_every_store(tmp_path):
    rows = sales(DAYS[::7]).with_columns(sku="item", item=pl.lit("all"))
    text = f"date,sku,promo\n{week(1)},a,1\n{week(1)},b,0\n"
    (tmp_path / "skus.csv").write_text("sku,brand\na,x\nb,y\n")
    found = with_table(tmp_path, rows, text, {"known": ["promo"]}, attributes=[{"path": "skus.csv"}])
    assert found.bottom.known["promo"].values[:, :3].tolist() == 2 * [[0, 0.5, 0]]


def test_two_holidays_a_week_apart_are_two_days(tmp_path):
    text = f"date,holiday\n{DAYS[4]},1\n{DAYS[11]},1\n"
    daily = with_table(tmp_path, sales(DAYS), text, {"known": ["holiday"]}, frequency="daily")
    assert np.flatnonzero(daily.bottom.known["holiday"].values[0]).tolist() == [4, 11]
    assert "off_calendar" not in with_table(tmp_path, sales(DAYS[::7]), text, {"known": ["holiday"]}).findings
    hours = [datetime(2023, 1, 6) + timedelta(hours=n) for n in range(48)]
    hourly = with_table(tmp_path, sales(hours), text, {"known": ["holiday"]}, frequency="hourly")
    assert np.flatnonzero(hourly.bottom.known["holiday"].values[0]).tolist() == list(range(24))
