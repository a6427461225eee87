"""Planners' files, from the reader to the tables."""

import re
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders import decisions as folders
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.workflows.check import check
from tests.shop import KEYS, assert_coherent, forecast, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(30)
QUICK = {"models": ["tsb"]}
OVERRIDES = "store,item,start,end,set,scale,author,reason\n"


def with_files(folder, **texts):
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    settings = {name: {"path": f"{name}.csv"} for name in texts}
    if "stock" in settings:
        settings["orders"] = {"lead_time": 1, "stock": settings.pop("stock")}
    return QUICK | settings


def means(table, **keys):
    nulls = (pl.col(key).is_null() for key in KEYS if key not in keys)
    return table.filter(*nulls, **keys)["mean"].to_numpy()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read_table(forecast(tmp_path_factory.mktemp("plain"), SALES, **QUICK)[0])


def test_launches_predecessors_and_end_dates(tmp_path, plain):
    assortment = f"""state,store,category,item,start,end,like,like_store
,,c1,fresh,{week(31)},,,
,s0,,heir,,,007,
east,s9,,,,,,s3
,s0,,007,,{week(31) - timedelta(1)},,
,s1,,,,{week(3)},,
,s2,c1,later,{week(40)},,,
"""
    file, _ = forecast(tmp_path, SALES, **with_files(tmp_path, assortment=assortment))
    table, series = read_table(file), read_table(file, "series")
    assert_coherent(table)
    planned = series.filter(status="planned")
    assert dict(planned["models"].value_counts().rows()) == {"launches": 4, "predecessor": 5}
    assert set(planned.filter(item="fresh")["store"]) == {"s0", "s2", "s3", "s4"}

    old = {"state": "north", "store": "s0", "category": "c0"}
    before = means(plain, **old, item="007")
    np.testing.assert_allclose(means(table, **old, item="heir"), before)
    np.testing.assert_allclose(means(table, **old, item="007"), [before[0], 0, 0])
    np.testing.assert_allclose(means(table, state="east"), means(plain, state="south", store="s3"))
    assert table.filter(store="s1").select("mean", "p95").to_numpy().max() == 0
    untouched = {"store": "s4", "item": "7"}
    assert_frame_equal(table.filter(**untouched), plain.filter(**untouched))

    fresh = table.filter(item="fresh", store="s4")
    assert fresh["p95"][0] == fresh["mean"][0] == 0
    assert fresh["p95"][1] > 2.5 * fresh["mean"][1] > 10 * fresh["p5"][1]
    assert fresh["mean"][1] > 2 * table.filter(item="fresh", store="s0")["mean"][1]


@pytest.mark.parametrize(("rule", "stores"), [("forecast", ["s0"]), ("ignore", [])])
def test_a_series_in_the_plan_is_a_launch_from_its_first_row(tmp_path, rule, stores):
    plan = f"date,store,item,price\n{week(31)},s0,fresh,2\n{week(32)},s0,fresh,2\n{week(31)},s0,007,2\n"
    (tmp_path / "items.csv").write_text("item,category\nfresh,c1\n007,c0\n7,c0\na/b,c1\n=1+1,c1\n")
    settings = {
        "drivers": {"price": "price"},
        "attributes": [{"path": "items.csv"}],
        "rules": {"new_in_plan": rule},
    }
    file, _ = forecast(tmp_path, SALES, **with_files(tmp_path, plan=plan), **settings)
    fresh = read_table(file).filter(level="store/item", item="fresh")
    assert fresh.filter(pl.col("mean") > 0).select("state", "store", "category", "step").rows() == [
        ("north", store, "c1", step) for store in stores for step in (2, 3)
    ]


def test_overrides_hold_keep_the_model_beside_them_and_are_scored_later(tmp_path):
    sold = SALES.filter(date=week(28), store="s3")["units"].sum()
    overrides = (
        "Typed by hand;;;;;;;\n Store ;ITEM;start;end;set;scale;author;reason\n"
        f"s3;;{week(28):%d.%m.%Y};;{sold};;A;=cmd()\n"
        f";007;{week(20):%d.%m.%Y};{week(29):%d.%m.%Y};;2,5;B;fair\n"
        f";7;{week(5):%d.%m.%Y};;0;;B;long past\n"
    )
    model = read_table(forecast(tmp_path / "model", SALES, week(27), **QUICK)[0])
    settings = with_files(tmp_path, overrides=overrides)
    file, _ = forecast(tmp_path, SALES, week(27), **settings)
    table = read_table(file)
    assert_coherent(table)
    assert table.select("mean", "p5").to_numpy().min() >= 0
    assert means(table, state="south", store="s3")[0] == pytest.approx(sold, rel=1e-12)
    item = {"category": "c0", "item": "007"}
    np.testing.assert_allclose(means(table, **item), means(model, **item) * [2.5, 2.5, 1], rtol=1e-12)
    assert table.filter(level="item", **item)["p50"][0] > 2 * model.filter(level="item", **item)["p50"][0]

    beside = read_table(file, "adjustments").join(model, ["level", *KEYS, "date"], nulls_equal=True)
    np.testing.assert_array_equal(beside["model_mean"], beside["mean_right"])
    assert beside.filter(store="s0", item="7").is_empty() and beside.filter(store="s3", item="7").height == 3
    assert read_table(file, "overrides").select("step", "override_author", "override_source").rows() == [
        (1, "A", "overrides.csv, line 3"),
        (1, "B", "overrides.csv, line 4"),
        (2, "B", "overrides.csv, line 4"),
    ]

    forecast(tmp_path, SALES, **settings)
    right, wrong = read_table(file, "override_record").iter_rows(named=True)
    assert right["override_error"] == pytest.approx(0, abs=1e-6)
    assert (right["override_actual"], wrong["periods"]) == (sold, 2)
    assert wrong["override_error"] > 3 * wrong["override_model_error"]


def test_orders_follow_launches_and_overrides(tmp_path):
    settings = with_files(
        tmp_path,
        assortment="store,item,like\ns0,heir,007\n",
        overrides=f"{OVERRIDES}s1,007,{week(30)},{week(31)},500,,A,bulk\n",
        stock="Store,Item,On hand,Pack size\ns1,007,100,\n,007,,50\nTotal,,100,50\n",
    )
    file, run = forecast(tmp_path, SALES, **settings)
    orders = read_table(file, "orders")
    bulk = orders.row(by_predicate=(pl.col("store") == "s1") & (pl.col("item") == "007"), named=True)
    assert bulk["lead_time_demand"] == pytest.approx(1000)
    assert bulk["order_quantity"] % 50 == 0 <= bulk["order_quantity"] - bulk["wanted"] < 50
    assert bulk["wanted"] > 500 and bulk["lost_before_arrival"] == pytest.approx(400, rel=0.05)
    assert orders.filter(item="heir")["safety_stock"][0] > 2 * orders.filter(item="007")["safety_stock"][0]
    assert run.summary(folders.ORDERS)["alerts"]["unknown_stock"] == 19
    assert set(orders.filter(pl.col("order_quantity") > 0)["item"]) == {"007", "heir"}


def test_decisions_in_a_perimeter_with_clusters_as_a_level(tmp_path):
    overrides = f"{OVERRIDES},heir,{week(30)},,90,,A,r\ns1,,{week(30)},,5,,A,outside\n"
    settings = with_files(tmp_path, assortment="item,like\nheir,007\n", overrides=overrides)
    file, _ = forecast(
        tmp_path, SALES, **settings, perimeter={"top_stores": 3}, clustering={"as_level": True}
    )
    table = read_table(file)
    assert_coherent(table, [*KEYS, "cluster"])
    assert table.filter(level="store/item", item="heir", step=1)["store"].to_list() == ["s0", "s3", "s4"]
    assert table.filter(level="item", item="heir")["mean"][0] == pytest.approx(90)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"overrides": f"{OVERRIDES}s0,,{week(30)},,5,2,A,r"},
            "column 'set': rows that do not say enough.*line 2",
        ),
        ({"overrides": f"{OVERRIDES}s0,,{week(30)},,5,,,r"}, "column 'author': rows that do not say enough"),
        ({"overrides": f"{OVERRIDES}s0,,{week(30)},,-5,,A,r"}, "out of range: 1 .line 2: '-5'"),
        ({"overrides": f"{OVERRIDES}s0,,{week(30)},,five,,A,r"}, "not numbers: 1 .line 2: 'five'"),
        ({"overrides": f"{OVERRIDES}s0,,{week(30)},soon,5,,A,r"}, "not dates: 1 .line 2: 'soon'"),
        ({"overrides": f"{OVERRIDES}s0,,{week(32)},{week(30)},5,,A,r"}, "end before they start"),
        ({"overrides": f"{OVERRIDES}s0,07,{week(30)},,5,,A,r"}, "neither the sales nor the assortment.*'07'"),
        ({"overrides": f"shop,start,set,author,reason\ns0,{week(30)},5,A,r"}, "column 'shop'.*is not read"),
        ({"assortment": "store,item\ns0,fresh\nfootnote,"}, "column 'store'.*line 3.*whole new store"),
        ({"assortment": "item,like\nheir,nobody"}, "column 'like'.*'nobody'"),
        ({"assortment": f"item,end\n07,{week(30)}"}, "column 'item'.*neither the sales.*'07'"),
        ({"assortment": f"item,EndDate\n007,{week(30)}"}, "column 'enddate'.*is not read"),
        (
            {"overrides": f"cluster,start,set,author,reason\n0,{week(30)},5,A,r"},
            "column 'cluster'.*not a key",
        ),
        ({"overrides": f"{OVERRIDES}s0,,{week(30)},,,20,A,r"}, "'scale'.*line 2: '20'.*1.2 for a fifth.*x20"),
        ({"stock": "item,on_hand\n007,4"}, "column 'store': rows that do not say enough"),
        ({"stock": "item,lead_time\n007,3"}, "fits into the `horizon`"),
        ({"stock": "store,item,pack_size\ns0,7,1\ns0,7,2"}, "describe one key differently: 2"),
    ],
)
def test_a_mistyped_row_fails_validation_by_its_line(tmp_path, files, message):
    assert re.search(message, "\n".join(messages(tmp_path, with_files(tmp_path, **files))["errors"]))


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        ({"overrides": f"{OVERRIDES}s0,,01/08/2023,,5,,A,r"}, {}, "date_format: day_first"),
        (
            {"overrides": f"{OVERRIDES}s0,,{week(30)},,5,,A,r\ns0,7,{week(30)},,6,,B,r"},
            {},
            "(?s)line 2, by A.*line 3, by B",
        ),
        ({"assortment": "state,item\nnrth,fresh"}, {}, "line 2 leaves 'store' blank"),
        ({}, {"orders": {"lead_time": 3}}, "past the horizon of 3. Raise `horizon` to 4"),
        ({}, {"orders": {"lead_time": 1, "holding_cost": 1}}, "both `holding_cost` and `shortage_cost`"),
        ({}, {"orders": {"lead_time": 1, "service_level": 0.999}}, "Raise `uncertainty.paths`"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, files, settings, message):
    with pytest.raises(UserError, match=message):
        forecast(tmp_path, SALES, **with_files(tmp_path, **files), **settings)


def messages(folder, settings):
    return check(load_dataset(write_dataset(folder, SALES, **settings))).messages


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stock": "store,item,qty,pack_size\ns0,7,4,6"}, "column 'qty'.*is not read"),
        ({"stock": "category,lead_time\nc9,2"}, "column 'category'.*'c9'"),
        ({"assortment": f"item,end\n07,{week(3)}"}, "column 'item'.*'07'"),
    ],
)
def test_a_doubtful_row_is_a_warning(tmp_path, files, message):
    found = messages(tmp_path, with_files(tmp_path, **files))
    assert re.search(message, "\n".join(found["warnings"])) and not found["errors"]


@pytest.mark.parametrize(("item", "refused"), [("", True), ("007", False)])
def test_an_attribute_may_describe_a_row_but_not_narrow_it(tmp_path, item, refused):
    (tmp_path / "items.csv").write_text("item,brand\n007,x\n7,y\na/b,y\n=1+1,y\n")
    settings = with_files(
        tmp_path, overrides=f"item,Brand,start,scale,author,reason\n{item},x,{week(30)},2,A,r"
    )
    errors = messages(tmp_path, settings | {"attributes": [{"path": "items.csv"}]})["errors"]
    assert ["which is not a key" in error for error in errors] == [True] * refused


def test_two_stock_files_must_agree(tmp_path):
    for count in (1, 2):
        (tmp_path / f"stock{count}.csv").write_text(f"store,item,on_hand\ns0,7,{count}\n")
    (error,) = messages(tmp_path, {"orders": {"lead_time": 1, "stock": {"path": "stock*.csv"}}})["errors"]
    assert re.search("stock2.csv.*describe one key differently", error)


def test_an_assortment_that_keeps_its_history(tmp_path):
    retired = (pl.col("item") == "a/b") & (pl.col("date") > week(5))
    sales = SALES.remove(retired).remove(item="=1+1", store="s0")
    (tmp_path / "items.csv").write_text("item,start\n007,early\n7,late\n")
    assortment = f"""category,item,start,end,like
,007,{week(0)},{week(9)},
,007,{week(31)},,
,=1+1,{week(0)},{week(90)},
,heir,,,a/b
c1,7,,{week(30)},
,unborn,,{week(90)},
,grandchild,{week(91)},,unborn
"""
    settings = with_files(tmp_path, assortment=assortment) | {
        "classification": {"retire_after": 10},
        "attributes": [{"path": "items.csv"}],
        "orders": {"lead_time": 1},
    }
    file, _ = forecast(tmp_path, sales, **settings, gate={"override": True})
    table = read_table(file).filter(level="item")
    assert (table.filter(item="007")["mean"] > 0).to_list() == [False, True, True]
    assert (table.filter(item="7")["mean"] > 0).to_list() == [True, False, False]
    assert read_table(file, "series").filter(status="planned")["item"].to_list() == ["heir"] * 5
    ending = read_table(file, "orders").filter(item="7")
    assert ending["order_quantity"].max() == 0 < ending["order_up_to"].min()


def test_what_starts_again_resumes_and_launches_only_if_it_retired(tmp_path):
    sales = SALES.remove(pl.col("date") > week(5), item="a/b").remove(item="7", store="s0")
    tuesday = week(20) + timedelta(1)
    assortment = f"""store,category,item,start,end
s0,,,,{week(29)}
s0,,,{week(31)},
,c0,007,,{week(20)}
,,007,{tuesday},
s1,,a/b,{week(32)},
s1,c1,twice,{week(32)},
s1,c1,twice,{week(30)},{week(30)}
"""
    settings = with_files(tmp_path, assortment=assortment) | {"classification": {"retire_after": 10}}
    file, _ = forecast(tmp_path, sales, **settings, gate={"override": True})
    table = read_table(file).filter(level="store/item")
    selling = [("s0", "007"), ("s1", "007"), ("s1", "a/b"), ("s1", "twice")]
    assert [(table.filter(store=store, item=item)["mean"] > 0).to_list() for store, item in selling] == [
        [False, True, True],
        [True, True, True],
        [False, False, True],
        [True, False, True],
    ]
    assert read_table(file, "series").filter(status="planned")["item"].to_list() == ["a/b", "twice"]


def test_files_without_data_change_nothing(tmp_path, plain):
    settings = with_files(
        tmp_path, overrides=OVERRIDES, assortment="item,start\nTotal:,", stock="store,item,on_hand\n"
    )
    assert_frame_equal(read_table(forecast(tmp_path, SALES, **settings)[0]), plain)


def test_the_files_tell_namesakes_apart(tmp_path):
    sales = SALES.with_columns(pl.col("store").replace({"s0": "Twin", "s4": "Twin"}))
    assortment = f"""state,store,category,item,start,end,like
,,c1,fresh,,,a/b
,Twin,c1,local,,,a/b
north,Twin,,7,,{week(29)},
south,Twin,,7,{week(31)},,
north,Twin,,=1+1,,,a/b
"""
    overrides = f"state,store,item,start,set,author,reason\nnorth,Twin,007,{week(30)},77,A,r\n"
    sales = sales.remove(state="north", store="Twin", item="=1+1")
    file, _ = forecast(tmp_path, sales, **with_files(tmp_path, assortment=assortment, overrides=overrides))
    planned = read_table(file, "series").filter(status="planned", store="Twin")
    assert set(planned.select("state", "item").rows()) == {
        ("north", "=1+1"),
        *((state, item) for state in ("north", "south") for item in ("fresh", "local")),
    }
    table = read_table(file).filter(level="store/item", store="Twin")
    assert table.filter(state="north", item="7")["mean"].max() == 0
    assert table.filter(pl.col("mean").is_close(77))["state"].to_list() == ["north"]

    overrides = f"state,store,start,scale,author,reason\nwest,Twin,{week(30)},1.1,A,r\n"
    west = sales.with_columns(state=pl.when(store="s1").then(pl.lit("west")).otherwise("state"))
    with pytest.raises(UserError, match="No series has all these keys"):
        forecast(tmp_path, west, **with_files(tmp_path, overrides=overrides))


def test_a_leap_in_the_file_stops_the_run_until_it_is_confirmed(tmp_path):
    def run(confirmed):
        rows = "".join(f"s{n},{week(30)},x3,A,r,{confirmed}\n" for n in range(5))  # no one of them is a leap
        overrides = f"store,start,scale,author,reason,confirmed\n{rows}"
        return forecast(tmp_path, SALES, **with_files(tmp_path, overrides=overrides), gate={"override": True})

    with pytest.raises(UserError, match=r"(?s)need a confirmation.*line 6, by A.*column `confirmed`"):
        run("no")
    assert run("Yes")[1].summary(folders.OVERRIDES)["overrides"] == 5
