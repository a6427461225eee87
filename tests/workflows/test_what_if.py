import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.forecast.models.boosting import LightGbm
from shelfcast.stages.what_if import plan_like, what_if
from shelfcast.store.connections import environment_connection
from shelfcast.workflows import worker
from tests.shop import assert_coherent, forecast, read_table, week, weekly_sales

SALES = weekly_sales(63)
HISTORY, PLAN = (
    SALES.filter(pl.col("date") < week(60)),
    SALES.filter(pl.col("date") >= week(60)).drop("units").with_columns(promo=0, price=2.0),
)
PROMOTED = (pl.col("item") == "007") & (pl.col("date") == week(62))
OTHER = PLAN.with_columns(
    promo=pl.when(PROMOTED).then(1).otherwise("promo"), price=pl.when(PROMOTED).then(1.5).otherwise("price")
)


def run_with(folder, plan):
    folder.mkdir(exist_ok=True)
    plan.write_csv(folder / "plan.csv")
    (folder / "new.csv").write_text("store,item,category\ns0,fresh,c1\n")
    (folder / "overrides.csv").write_text(f"store,start,set,author,reason\ns4,{week(60)},300,A,r\n")
    files = {"plan": "plan.csv", "assortment": "new.csv", "overrides": "overrides.csv"}
    settings = {name: {"path": path} for name, path in files.items()}
    return forecast(
        folder,
        HISTORY,
        drivers={"price": "price", "known": ["promo"]},
        models=["lightgbm", "tsb"],
        **settings,
    )[0]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return run_with(tmp_path_factory.mktemp("what_if"), PLAN)


def try_plan(file, plan):
    (file.parent / "other.csv").write_text(plan if isinstance(plan, str) else plan.write_csv())
    dataset = load_dataset(file)
    return what_if(dataset, plan_like(dataset, str(file.parent / "other.csv")))


def test_an_unchanged_plan_gives_the_published_forecast(shop):
    np.testing.assert_array_equal(try_plan(shop, PLAN).frame("what_if")["mean"], read_table(shop)["mean"])


def test_a_plan_for_one_store_leaves_the_others_alone(shop):
    plan = OTHER.filter(PROMOTED, store="s0").select("date", "store", "item", "promo", "price")
    uplift = dict(
        try_plan(shop, plan).frame("what_if").filter(level="store", step=3)["store", "uplift"].rows()
    )
    own = uplift.pop("s0")
    assert own > 5
    assert max(map(abs, uplift.values())) < 0.1 * own


def test_a_signed_percentage_changes_the_published_price(shop):
    changed, stated = (
        try_plan(shop, f"date,store,item,price\n{week(62)},{store},007,{price}").frame("what_if")
        for store, price in (("S0", "-25%"), ("s0", "1.5"))
    )
    assert changed.equals(stated) and changed["uplift"].abs().max() > 0


def test_a_range_for_a_category_equals_its_rows_written_out(shop):
    short = f"start,end,category,item,price\n{week(61)},,c0,,-25%\n{week(61)},,,7,1.8"
    rows = "".join(f"\n{week(n)},007,1.5\n{week(n)},7,1.8" for n in (61, 62))
    ranged, listed = (try_plan(shop, plan).frame("what_if") for plan in (short, f"date,item,price{rows}"))
    assert ranged.equals(listed) and ranged["uplift"].abs().max() > 0
    with pytest.raises(UserError, match=r"(?s)line 2: '-25%' against line 3: '1'.*Add a row"):
        try_plan(shop, f"start,end,category,store,price\n{week(61)},,c0,,-25%\n{week(61)},,,s0,1")


def test_it_finds_the_true_lift_but_trains_and_publishes_nothing(shop, monkeypatch):
    published = read_table(shop)
    monkeypatch.setattr(LightGbm, "fit", None)
    found = try_plan(shop, OTHER.filter(PROMOTED).select("date", "item", "promo", "price").unique())
    table = found.frame("what_if")
    assert_coherent(table)
    item = table.filter(level="item", item="007")
    assert (item["mean"] / item["published_mean"]).to_list() == pytest.approx([1, 1, 2], rel=0.07)
    # The cut never came without the flag. Neither's effect is known, but that of both is.
    units = found.frame("payoff").row(0, named=True)
    assert 0.6 * units["net"] < units["low"] < item["published_mean"][2] < units["high"] < 1.4 * units["net"]
    assert table.filter(level="store", store="s4")["mean"][0] == pytest.approx(300)
    assert found.frame("uplift")["uplift"].to_list() == pytest.approx(
        9 * [table.filter(level="total")["uplift"].sum()]
    )
    assert read_table(shop).equals(published)
    assert not found.manifest["stages"]["what_if"]["warnings"]


def test_the_command_warns_of_untried_prices_and_the_report_shows_it(shop, tmp_path, capsys):
    (plan := tmp_path / "cut.csv").write_text(
        f"Date;Store;Item;Price\n{week(61)};s0;7;0,5\n{week(62)};s0;007;1,75"
    )
    assert main(["what-if", str(shop), "--plan", str(plan)]) == 0
    printed = capsys.readouterr()
    assert "outside the range they have sold at: 1 ('north', 's0', 'c0', '7')" in printed.err
    assert "store/item" in printed.out
    assert main(["export", str(shop), "--table", "uplift", "--out", str(tmp_path / "uplift.csv")]) == 0
    assert pl.read_csv(tmp_path / "uplift.csv").height == 9
    assert main(["report", str(shop), "--out", str(tmp_path / "report.html")]) == 0
    assert "What if: cut.csv" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (f"date,item,price\n{week(10)},7,1", "no value for this forecast's series"),
        (f"date,item,price\n{week(61)},7,cheap", "(?s)failed validation.*line 2: 'cheap'"),
    ],
)
def test_a_plan_that_says_nothing_usable_is_refused(shop, plan, message):
    with pytest.raises(UserError, match=message):
        try_plan(shop, plan)


@pytest.mark.parametrize("name", ["../plan.csv", "/tmp/plan.csv", "s3://other/plan.csv"])
def test_the_form_reaches_no_file_outside_the_folder(shop, name):
    with pytest.raises(UserError, match="lies outside"):
        worker.try_plan(environment_connection, load_dataset(shop).as_json(), str(shop.parent), name, None)
