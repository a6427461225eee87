"""A slip in a planner's file is read rightly, set aside, or stops the run."""

from datetime import timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.series import as_ingested, load_hierarchy, load_panel
from shelfcast.core.checks import CHECKS
from tests.shop import CROSSED, Ingestion, week

NOW, ITEMS = 8, ("i1", "oat milk", "007")
WEEKS = [week(n) for n in range(NOW)]
DAYS = [week(0) + timedelta(n) for n in range(7 * NOW)]
DRIVERS = {"drivers": {"price": "price", "known": ["promo"]}}
GROUPED = {"hierarchy": {"location": ["store"], "product": ["category", "item"]}}
NEXT = week(NOW)


def sales(dates=WEEKS, stores=("Alba", "Bree"), items=ITEMS):
    rows = [(d, s, f"c{n % 2}", i, 5, 2.0, 0) for d in dates for s in stores for n, i in enumerate(items)]
    return pl.DataFrame(rows, ["date", "store", "category", "item", "units", "price", "promo"], orient="row")


def read(folder, rows=None, settings=(), **texts):
    """In the `texts`, a slash between spaces ends a line."""
    settings = {"hierarchy": CROSSED} | dict(settings)
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n")
        source = {"path": f"{name}.csv"}
        if name in ("stock", "incoming", "terms"):
            settings["orders"] = settings.get("orders", {"lead_time": 1}) | {name: source}
        elif name == "table":
            settings["drivers"] = settings["drivers"] | {"tables": [source]}
        else:
            settings[name] = [source] if name == "attributes" else source
    return Ingestion(folder, sales() if rows is None else rows, **settings)


def stopping(found):
    return {name for name in found.findings if CHECKS[name].severity == "error"}


def set_aside(found):
    return {name for name in found.findings if CHECKS[name].sets_aside}


def stored(found, name, *columns):
    return found.run.read(getattr(INGEST, name)).select(columns).rows()


def planned(found, driver="promo"):
    """The horizon of each series in which the driver changes."""
    values = found.bottom.known[driver].values[:, -4:]
    pairs = zip(found.series.select("store", "item").rows(), values, strict=True)
    return {keys: own[1:].tolist() for keys, own in pairs if np.ptp(own)}


def retyped(rows, when):
    item = pl.col("item").replace({"oat milk": "Oat  Milk.", "007": "7"})
    return rows.with_columns(
        pl.when(when).then(pl.col("store").str.to_uppercase()).otherwise("store").alias("store"),
        pl.when(when).then(item).otherwise("item").alias("item"),
    )


@pytest.mark.parametrize("when", [pl.col("date") > week(5), pl.col("date") == week(3)])
@pytest.mark.parametrize("files", [1, NOW])
def test_sales_that_change_their_spelling_keep_one_history(tmp_path, when, files):
    for n, part in enumerate(retyped(sales(), when).iter_slices(sales().height // files)):
        part.write_csv(tmp_path / f"drop{n}.csv")
    found = Ingestion(tmp_path, None, hierarchy=CROSSED, sales={"path": "drop*.csv"})
    assert set(found.series.rows()) == {(store, item) for store in ("Alba", "Bree") for item in ITEMS}
    assert (found.bottom.sales == 5).all() and found.findings.keys() == {"respelt"}


def test_a_drop_that_is_sent_again_in_capitals_counts_once(tmp_path):
    sales().write_csv(tmp_path / "drop1.csv")
    retyped(sales(WEEKS[-1:]), True).write_csv(tmp_path / "drop2.csv")
    found = Ingestion(tmp_path, None, hierarchy=CROSSED, sales={"path": "drop*.csv"})
    assert (found.bottom.sales == 5).all() and not stopping(found)


@pytest.mark.parametrize(
    ("rule", "items", "stops"), [("auto", 4, {"similar_keys"}), ("separate", 4, set()), ("merge", 3, set())]
)
def test_spellings_that_sell_side_by_side_are_a_question_unless_they_are_numbers(
    tmp_path, rule, items, stops
):
    found = read(tmp_path, sales(items=["aB", "Ab", "007", "7"]), {"rules": {"spellings": rule}})
    assert (found.series["item"].n_unique(), stopping(found)) == (items, stops)
    assert found.bottom.sales.sum() == 5 * 8 * NOW


def test_every_file_finds_its_series_in_any_spelling(tmp_path):
    found = read(
        tmp_path,
        sales().drop("category"),
        DRIVERS | GROUPED,
        attributes="item,category,supplier / I1,Dairy,Acme / OatMilk,DAIRY,ACME / 7,Dry,Best / NEW,dry,Best",
        plan=f"date,store,item,promo / {NEXT},ALBA,7,1 / {NEXT},bree,new,1",
        assortment="store,item,like / alba,Heir,I1 / BREE,HEIR,7",
        overrides=f"store,item,start,scale,author,reason / ALBA,heir,{NEXT},2,A,r",
        stock="store,item,on_hand / ALBA,7,3 / BREE,OAT MILK,4",
        incoming=f"store,item,date,quantity / alba,New,{NEXT},6",
        terms="supplier,lead_time / acme,2",
    )
    assert found.findings.keys() == {"new_series", "unplanned"}
    assert set(found.series.select("category", "supplier").rows()) == {("Dairy", "Acme"), ("Dry", "Best")}
    assert planned(found) == {("Alba", "007"): [1, 0, 0]}
    assert stored(found, "assortment", "store", "category", "item", "like_item") == [
        ("Bree", "Dry", "new", None),
        ("Alba", None, "Heir", "i1"),
        ("Bree", None, "Heir", "007"),
    ]
    assert stored(found, "overrides", "store", "item") == [("Alba", "Heir")]
    assert stored(found, "lots", "store", "item") == [("Alba", "007"), ("Bree", "oat milk")]
    assert stored(found, "incoming", "store", "item") == [("Alba", "new")]
    assert stored(found, "terms", "supplier") == [("Acme",)]


def test_an_export_that_has_both_007_and_7_keeps_them_apart(tmp_path):
    found = read(tmp_path, stock="store,item,on_hand / Alba,007,3 / Alba,7,900")
    assert stored(found, "lots", "item") == [("007",), ("7",)]


AMOUNTS = {
    **dict.fromkeys(["1.2", "120%", "+20%", "x1.2"], 1.2),
    **dict.fromkeys(["0.8", "-20%", "\u221220 %", "-0.2"], 0.8),
    **dict.fromkeys(["x0.2", "-80%", "0.2x"], 0.2),
    **dict.fromkeys(["x20", "2000%", "+1900%"], 20),
    **dict.fromkeys(["0", "-100%"], 0),
}


def overrides(column, amounts):
    return " / ".join([f"item,start,{column},author,reason", *(f"i1,{NEXT},{one},A,r" for one in amounts)])


def test_a_scale_that_has_one_meaning(tmp_path):
    found = read(tmp_path, overrides=overrides("scale", AMOUNTS))
    assert not found.findings
    assert_allclose(found.run.read(INGEST.overrides)["scale"], list(AMOUNTS.values()), atol=1e-12)
    found = read(tmp_path, overrides=overrides("set", ["+20%", "-20%", "20"]))
    assert stored(found, "overrides", "set", "scale") == [(None, 1.2), (None, 0.8), (20, None)]
    assert not found.findings


@pytest.mark.parametrize(
    ("column", "amounts", "check"),
    [
        ("scale", ["20", "120", "5", "20%", "60%", "100%", "0%", "+20", "-20", "+0.2"], "unclear_scale"),
        ("scale", ["0.2", "0.05"], "steep_cut"),
        ("scale", ["-120%"], "out_of_range"),
        ("set", ["20%", "120%", "+50"], "unclear_set"),
    ],
)
def test_an_amount_with_two_meanings_stops_the_run(tmp_path, column, amounts, check):
    found = read(tmp_path, overrides=overrides(column, amounts))
    assert found.findings == {check: len(amounts)} and stopping(found)


def test_a_workbooks_percent_cells_are_read_as_they_are_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["item", "start", "scale", "author", "reason"])
    cells = [(0.6, "0%"), (0.6, "General"), (0.6, "+0.0%;-0.0%"), (-0.2, "0.00%"), (1.2, "0%"), (2, '0"%"')]
    for row, (value, shown) in enumerate(cells, 2):
        book.active.append(["i1", NEXT, value, "A", "r"])
        book.active.cell(row, 3).number_format = shown
    book.save(tmp_path / "overrides.xlsx")
    found = read(tmp_path, settings={"overrides": {"path": "overrides.xlsx"}})
    assert found.findings == {"unclear_scale": 1}
    assert_allclose(found.run.read(INGEST.overrides)["scale"][1:], [0.6, 1.6, 0.8, 1.2, 2])


def test_a_signed_percentage_changes_the_regular_price(tmp_path):
    plan = f"date,item,price / {NEXT},i1,+10% / {week(NOW + 1)},i1,-25% / {NEXT},007,3"
    found = read(tmp_path, settings=DRIVERS, plan=plan)
    part = as_ingested(found.part)
    prices = load_panel(part).known["price"].values[load_hierarchy(part).bottom]
    assert_allclose(prices[:3, -3:], [[3, 2, 2], [2.2, 1.5, 2], [2, 2, 2]], rtol=1e-6)
    assert not stopping(found)


@pytest.mark.parametrize(
    ("texts", "check"),
    [
        ({"plan": f"date,item,price / {NEXT},i1,10%"}, "unclear_price"),
        ({"plan": f"date,item,price / {NEXT},i1,+0.20"}, "unclear_price"),
        ({"plan": f"date,item,price / {NEXT},i1,-0.1"}, "negative_price"),
        ({"table": f"date,item,price / {NEXT},i1,+10%"}, "unclear_price"),
        ({"assortment": "item,price / new,+10%"}, "unclear_price"),
        ({"plan": f"date,filiale,item,promo / {NEXT},ALBA,i1,1"}, "unjoined"),
        ({"plan": f"date,store,EAN,promo / {NEXT},Alba,4006381333931,1"}, "unjoined"),
        ({"table": f"date,dept,promo / {NEXT},c1,1"}, "unjoined"),
        ({"overrides": f"store,sku,start,scale,author,reason / Alba,4711,{NEXT},2,A,r"}, "misnamed"),
        ({"stock": "store,item,on_hand,on_order,in_transit / Alba,i1,1,2,3"}, "uncounted_goods"),
        ({"stock": "store,item,on_hand,Inbound qty / Alba,i1,1,3"}, "uncounted_goods"),
    ],
)
def test_what_would_be_misread_stops_the_run(tmp_path, texts, check):
    assert stopping(read(tmp_path, settings=DRIVERS | GROUPED, **texts)) == {check}


@pytest.mark.parametrize(
    ("table", "stops"),
    [
        (f"date,month,name,promo / {week(1)},1,Fair,1 / {week(5)},2,Fair,1", False),
        (f"date,item,dept,promo / {week(1)},i1,c0,1", False),
        (f"date,filiale,promo / {week(1)},1,1 / {week(1)},2,1", True),
    ],
)
def test_a_column_that_only_describes_the_rows_is_no_key(tmp_path, table, stops):
    assert bool(stopping(read(tmp_path, sales(stores="123"), DRIVERS | GROUPED, table=table))) == stops


@pytest.mark.parametrize(
    ("texts", "check"),
    [
        ({"plan": f"date,item,promo / {NEXT},i1,1 / {NEXT},I1,0.5"}, "repeated_values"),
        ({"plan": f"date,item,promo / {NEXT},i11,1"}, "unplaced"),
        ({"table": f"date,item,promo / {NEXT},A-1,1"}, "unplaced"),
        ({"plan": f"date,store,item,promo / {NEXT},Albba,i1,1"}, "doubtful_launches"),
        (
            {"plan": " / ".join(["date,store,item,promo", *(f"{NEXT},Alba,A-{n},1" for n in range(4))])},
            "doubtful_launches",
        ),
        ({"incoming": f"store,item,date,quantity / 0417,i1,{NEXT},5"}, "unplaced"),
        ({"incoming": f"store,item,date,quantity / Alba,i1,{NEXT},tbd"}, "unreadable_stock"),
        ({"terms": "item,supplier,lead_time / i1,Acme, / ,Acem,2"}, "unplaced"),
        ({"plan": f"date,item,promo / {week(2)},i1,1"}, "stale_plan"),
        ({"plan": "date,item,promo"}, "stale_plan"),
        ({"attributes": "item,brand / i1,x"}, "unmatched"),
    ],
)
def test_what_cannot_be_placed_is_set_aside(tmp_path, texts, check):
    found = read(tmp_path, settings=DRIVERS, **texts)
    assert (set_aside(found), stopping(found)) == ({check}, set())
    assert not planned(found) and found.run.read(INGEST.assortment).is_empty()


def test_a_plan_finds_an_item_under_its_former_category(tmp_path):
    found = read(
        tmp_path, settings=DRIVERS | GROUPED, plan=f"date,store,category,item,promo / {NEXT},Alba,c1,i1,1"
    )
    assert planned(found) == {("Alba", "i1"): [1, 0, 0]}


def test_a_plan_may_open_a_store_that_another_file_knows(tmp_path):
    plan = f"date,store,item,promo / {NEXT},Cork,i1,1"
    found = read(tmp_path, settings=DRIVERS, plan=plan, attributes="store,size / Alba,1 / Bree,2 / CORK,3")
    assert stored(found, "assortment", "store", "size") == [("Cork", "3")]


@pytest.mark.parametrize(
    ("name", "values", "stops"), [("date", "1111", True), ("date", "1011", False), ("week", "1111", False)]
)
def test_four_saturdays_are_not_taken_for_four_weeks(tmp_path, name, values, stops):
    rows = (f"{week(n) + timedelta(5)},{one}" for n, one in enumerate(values))
    (tmp_path / "t.csv").write_text("\n".join([f"{name},promo", *rows]))
    drivers = {"known": ["promo"], "tables": [{"path": "t.csv", "date": name}]}
    assert bool(stopping(read(tmp_path, sales(DAYS), {"frequency": "daily", "drivers": drivers}))) == stops


def test_a_holiday_in_the_plan_stands_for_its_week_like_those_of_its_table(tmp_path):
    day = NEXT + timedelta(2)
    found = read(
        tmp_path, sales(DAYS), DRIVERS, table=f"date,promo / {DAYS[9]},1", plan=f"date,promo / {day},1"
    )
    assert planned(found)["Alba", "i1"] == [1, 0, 0] and not set_aside(found)


def test_columns_under_their_usual_other_names(tmp_path):
    found = read(
        tmp_path,
        stock="store,item,Stock,Stock date,In transit,Allocated,MOQ,transit days / "
        "Alba,i1,5,2023-02-26,7,1,12,2",
        overrides=f"item,from,until,scale,author,reason / i1,{NEXT},{week(NOW + 2)},2,A,r",
    )
    assert stored(found, "lots", "on_hand", "on_order", "reserved") == [(5, 7, 1)] and not stopping(found)
    assert stored(found, "terms", "min_order") == [(12,)]
    assert stored(found, "overrides", "start", "end") == [(0, 2)]


@pytest.mark.parametrize("stock", ["store,item,giacenza,pack_size / Alba,i1,5,6", "store,item,pack_size"])
def test_a_stock_file_that_may_have_counts_is_not_taken_for_one_of_terms(tmp_path, stock):
    assert "on_hand" in read(tmp_path, stock=stock).run.read(INGEST.lots)
