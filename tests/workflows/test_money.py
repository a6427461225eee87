"""Revenue, margin and the best discount, on sales whose response to the price is known."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.stages.what_if import plan_like, what_if
from tests.shop import assert_coherent, forecast, read_table, week

KEYS = ["store", "category", "item"]
SETTINGS = {
    "hierarchy": {"location": ["store"], "product": ["category", "item"]},
    "drivers": {"price": "price", "known": ["promo"]},
    "models": ["structural"],
    "horizon": 4,
}
COSTS = {"attributes": [{"path": "items.csv"}], "cost": "bought_for"}


def sales():
    """The elasticity is -3, a flag adds 30%, and i0 takes from i1. i2, i4 and i5 are never discounted."""
    rng, rows = np.random.default_rng(0), []
    for store in range(4):
        depth = (
            rng.choice([0, 0.1, 0.25, 0.4], (6, 80), p=[0.79, 0.07, 0.07, 0.07]) * np.c_[[1, 1, 0, 1, 0, 0]]
        )
        promo = rng.random((6, 80)) < 0.1
        mean = 200 * (1 - depth) ** -3.0 * 1.3**promo
        mean[1] *= (1 - depth[0]) ** 0.8
        for (item, n), units in np.ndenumerate(rng.poisson(mean)):
            keys = f"s{store}", f"c{item // 2}", f"i{item}"
            rows.append((week(n), *keys, units, 10 * (1 - depth[item, n]), int(promo[item, n])))
    return pl.DataFrame(rows, ["date", *KEYS, "units", "price", "promo"], orient="row")


def run_in(folder, costs="5,5,5,5,5,", **settings):
    (folder / "items.csv").write_text(
        "item,bought_for" + "".join(f"\ni{n},{one}" for n, one in enumerate(costs.split(",")))
    )
    rows = "".join(f"\n{week(n)},i{item},10,0" for n in range(80, 84) for item in range(6))
    (folder / "plan.csv").write_text(f"date,item,price,promo{rows}")
    return forecast(folder, sales(), **SETTINGS | {"plan": {"path": "plan.csv"}} | settings)


def try_plan(file, text):
    (file.parent / "other.csv").write_text(text)
    dataset = load_dataset(file)
    return what_if(dataset, plan_like(dataset, str(file.parent / "other.csv")))


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return run_in(tmp_path_factory.mktemp("money"), **COSTS)[0]


@pytest.fixture(scope="module")
def stated(tmp_path_factory):
    """Whole and partitioned, with a stated elasticity, launches with and without a price, and an override."""
    files = []
    for memory in (8, 0.0003):
        folder = tmp_path_factory.mktemp("stated")
        (folder / "new.csv").write_text(
            "store,category,item,like_item,price\ns0,c0,a_new,i0,\ns1,c0,b_new,i0,7\n"
        )
        (folder / "set.csv").write_text(
            f"store,item,start,end,set,author,reason\ns1,i3,{week(81)},{week(81)},250,A,r\n"
        )
        (folder / "terms.csv").write_text("item,cost\ni2,6\n")
        file, run = run_in(
            folder,
            cost=4,
            elasticities=[{"elasticity": -2}],
            assortment={"path": "new.csv"},
            overrides={"path": "set.csv"},
            orders={"lead_time": 1, "terms": {"path": "terms.csv"}},
            compute={"memory_gb": memory},
        )
        assert run.partitioned == (memory < 1)
        files.append(file)
    return files


def test_money_adds_up_and_says_what_it_leaves_out(stated):
    for table in map(read_table, stated):
        for column in ("revenue", "margin", "unpriced_mean"):
            assert_coherent(table.with_columns(mean=pl.col(column).fill_null(0)), KEYS)
        for item, margin in (("i2", 4), ("i3", 6)):
            rows = table.filter(item=item)
            np.testing.assert_allclose(rows["revenue", "margin"], np.outer(rows["mean"], [10, margin]))
        assert table.filter(store="s1", item="i3", step=2)["revenue"].item() == pytest.approx(2500)
        priced = table.filter(item="b_new")
        np.testing.assert_allclose(priced["margin"], 3 * priced["mean"])
        new = table.filter(store="s0", item="a_new")
        assert new["revenue"].null_count() == 4
        np.testing.assert_allclose(table.filter(level="total")["unpriced_mean"], new["mean"])


def test_a_what_if_in_money(stated):
    for file in stated:
        tried = try_plan(file, f"date,item,price\n{week(81)},i3,-20%")
        table, payoff = tried.frame("what_if"), tried.frame("payoff")
        assert_coherent(table.with_columns(mean=pl.col("margin").fill_null(0)), KEYS)
        assert_frame_equal(
            table["published_revenue"].alias("revenue").to_frame(), read_table(file)[["revenue"]]
        )
        cut = table.filter(store="s0", item="i3", step=2).row(0, named=True)
        assert cut["revenue"] == pytest.approx(cut["published_mean"] / 0.8**2 * 8, 1e-5)
        held = read_table(file, "overrides")["model_mean"].item()
        assert payoff["overrides"][0] == pytest.approx(-held * (1 / 0.8**2 - 1), 1e-2)
        np.testing.assert_allclose(
            payoff["own", "rivals", "dip", "overrides"].sum_horizontal(), payoff["net"]
        )
        levels = tried.frame("uplift")
        np.testing.assert_allclose(levels["margin"] - levels["published_margin"], payoff["net"][2])


def test_the_summary_and_the_report_say_whether_it_pays(shop, capsys):
    for item, words in (("i3", "It pays"), ("i0", "It does not pay"), ("i5", "Nobody can tell")):
        (shop.parent / "cut.csv").write_text(f"date,item,price\n{week(81)},{item},-35%")
        main(["what-if", str(shop), "--plan", str(shop.parent / "cut.csv")])
        main(["report", str(shop), "--out", str(shop.parent / "report.html")])
        assert words in capsys.readouterr().out and words in (shop.parent / "report.html").read_text()


def test_the_range_holds_the_planted_effect(shop):
    units = try_plan(shop, f"date,item,price\n{week(81)},i0,-25%").frame("payoff").row(0, named=True)
    own, rivals = 800 * (0.75**-3 - 1), 800 * (0.75**0.8 - 1)
    assert (units["own"], units["rivals"]) == pytest.approx((own, rivals), rel=0.15)
    assert 0.8 * (own + rivals) < units["low"] < own + rivals < units["high"] < 1.2 * (own + rivals)


def test_the_curve_by_hand(stated):
    for file in stated:
        curve = shelfcast.open(file).discounts({"item": "i3", "store": "s0"}, start=week(81), end=week(81))
        what = try_plan(file, f"date,store,item,price\n{week(81)},s0,i3,-20%").frame("payoff")
        row = curve.query("depth == 0.2").iloc[0]
        assert [row.uplift, row.margin_uplift] == pytest.approx(what["net"][::2].to_list(), abs=0.01)
        mean = read_table(file).filter(store="s0", item="i3", step=2)["mean"].item()
        assert what["own"][2] == pytest.approx(mean * (4 / 0.8**2 - 6), 1e-4)


def test_the_best_depth_is_the_planted_one(shop, capsys):
    dates = ["--start", str(week(81)), "--end", str(week(81))]
    main(["discount", str(shop), "--items", "item=i3", *dates])
    assert "The best discount is 25%" in capsys.readouterr().out  # 1.5 times the cost of 5
    main(["export", str(shop), "--table", "discounts", "--out", str(shop.parent / "curve.csv")])
    plain = pl.read_csv(shop.parent / "curve.csv")
    assert plain["depth"].to_list() == [n / 20 for n in range(9)]
    tried = try_plan(shop, f"date,item,price\n{week(81)},i3,-25%").frame("payoff")
    assert plain["margin_uplift_low"][5] == pytest.approx(tried["low"][2], 1e-3)
    run, when = shelfcast.open(shop), {"start": week(81), "end": week(81)}
    flagged = run.discounts({"item": "i3"}, flags="promo", **when)
    assert flagged.uplift[5] - plain["uplift"][5] == pytest.approx(0.3 * 800 / 0.75**3, 0.15)
    assert run.discounts({"item": "i0"}, **when).query("best").depth.item() < 0.2  # its rival loses
    assert run.discounts({"item": "i2"}, **when).depth.max() == 0.4  # as its category's


@pytest.mark.parametrize(
    ("stock", "depth", "left"),
    [
        ({"stock": 1000}, 0, 0),
        ({"stock_each": 400 / 0.8**3}, 0.2, 50),
        ({"stock": 20_000}, 0.4, 20_000 - 1600 / 0.6**3),
        ({"stock": 20_000, "salvage": 6}, 0.1, 20_000 - 1600 / 0.9**3),
    ],
)
def test_the_markdown_that_earns_most(shop, stock, depth, left):
    best = shelfcast.open(shop).discounts({"item": "i3"}, end=week(81), **stock).query("best").iloc[0]
    assert (best.depth, best.left_over) == (depth, pytest.approx(left, rel=0.03, abs=49))
    sold = stock.get("stock", 1600 / 0.8**3) - best.left_over
    assert best.earnings == pytest.approx(
        sold * 10 * (1 - depth) + best.left_over * stock.get("salvage", 0), 0.01
    )


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"items": {"itme": "i0"}}, "Did you mean 'item'"),
        ({"items": {"item": ["i0", "i9"]}}, "no item 'i9'"),
        ({"items": {"item": "i0", "category": "c1"}}, "No series has all"),
        ({"items": {"item": "i4"}}, "no evidence for any depth"),
        ({"items": "i0"}, "by their keys"),
        ({"end": week(84)}, f"from {week(80)} to 2024-08-11"),
        ({"start": "soon"}, "not a date"),
        ({"start": week(82), "end": week(81)}, "Swap"),
        ({"flags": ["price"]}, "not a promotion flag"),
        ({"stock": 0}, "above 0"),
        ({"salvage": 1}, "Give the stock too"),
    ],
)
def test_a_question_that_cannot_be_answered(shop, question, message):
    with pytest.raises(UserError, match=message):
        shelfcast.open(shop).discounts(**question)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"cost": "bought"}, "Did you mean 'bought_for'"), ({"costs": "5,5,5,5,5,dear"}, "such as 'dear'")],
)
def test_a_cost_that_cannot_be_read(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        run_in(tmp_path, **COSTS | settings)


def test_a_key_may_be_called_revenue(tmp_path):
    rows = sales().filter(store="s0").rename({"item": "revenue"})
    file, _ = forecast(tmp_path, rows, **SETTINGS | {"hierarchy": {"product": ["revenue"]}})
    assert read_table(file).columns[-2:] == ["forecasts/revenue", "unpriced_mean"]
    tried = try_plan(file, f"date,revenue,price\n{week(81)},i3,-20%")
    assert tried.frame("what_if")["what_if/revenue"][0] > 0 and tried.frame("uplift")["revenue"][0] > 0


def test_a_single_series_and_a_run_without_a_price(tmp_path):
    rows = sales().filter(store="s0", item="i3").drop(KEYS)
    file, _ = forecast(tmp_path / "single", rows, **SETTINGS | {"hierarchy": {}, "cost": 5})
    assert shelfcast.open(file).discounts(end=week(80)).margin_uplift.max() > 0
    assert try_plan(file, f"date,price\n{week(81)},-20%").frame("payoff")["net"].min() > 0

    unpriced = {"hierarchy": {}, "drivers": {"known": ["promo"]}, "gate": {"override": True}}
    file, _ = forecast(tmp_path, rows, **SETTINGS | unpriced)
    tried = try_plan(file, f"date,promo\n{week(81)},1")
    assert (read_table(file).columns[-1], tried.frame("what_if").columns[-1]) == ("unlisted_mean", "uplift")
    with pytest.raises(UserError, match="no price to cut"):
        shelfcast.open(file).discounts()
