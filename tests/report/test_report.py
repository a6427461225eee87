import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.core.errors import Held
from shelfcast.report import exceptions
from shelfcast.results.reports import report_facts
from shelfcast.store.history import list_runs
from shelfcast.store.publishing import open_run
from tests.browser import BROKEN_WORDS, MARKUP, browsing
from tests.shop import BY_ITEM, forecast, item_sales, read_table, week, weekly_sales

SALES = (
    weekly_sales(40)
    .rename({"promo": MARKUP})
    .with_columns(pl.col("item", "state").replace({"007": MARKUP, "south": MARKUP}))
)
SETTINGS = {"drivers": {"known": [MARKUP]}, "models": ["lightgbm", "tsb"], "orders": {"lead_time": 1}}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "o.csv").write_text(
        f"store,start,end,scale,author,reason\ns0,{week(39)},{week(40)},3,{MARKUP},{MARKUP}\n"
    )
    forecast(folder, SALES, week(38), **SETTINGS, overrides={"path": "o.csv"})
    with (folder / "o.csv").open("a") as file:
        file.write(f"s1,{week(40)},{week(41)},3,A,A change since the last run\n")
    return forecast(folder, SALES, **SETTINGS, overrides={"path": "o.csv"})


def opened(file, folder, *flags):
    """The report's text, once all of its charts are drawn."""
    assert main(["report", str(file), *flags, "--out", str(folder / "report.html")]) == 0
    with browsing("file:", offline=True) as (page, problems):
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.locator(".chart:has(svg .role-mark path)").count() == page.locator(".chart").count() > 0
        assert (problems, page.locator("img").count()) == ([], 0)
        return page.locator("main").inner_text()


def test_it_opens_offline_in_order_and_users_text_stays_text(shop, tmp_path):
    text = opened(shop[0], tmp_path)
    headings = [
        "Published", "Total, units a week", "Worst recent errors", "Persistent bias", "Largest changes",
        "Fallbacks", "Demand to cover", "Earlier overrides did not help", "By level", "By class", "By step",
        "Calibration", "Forecastability", "Store clusters", "Model weights", "Reconciliation",
        "What mattered to LightGBM", "Time per stage",
    ]  # fmt: skip
    assert sorted(headings, key=text.index) == headings
    assert f"s4 · {MARKUP}" in text
    assert f"{read_table(shop[0]).filter(level='total')['mean'].sum():,.0f} units" in text


def test_its_figures_are_those_of_the_tables(shop):
    file, run = shop
    facts = report_facts(open_run(run.store, run.folder))
    now, then = (
        read_table(file, cutoff=cutoff).filter(level="store/item") for cutoff in (None, str(week(38)))
    )
    largest = facts["exceptions"]["changes"][0]
    moved = now.join(then, ["store", "item", "date"]).filter(**largest["node"])
    assert (largest["before"], largest["after"]) == pytest.approx(
        (moved["mean_right"].sum(), moved["mean"].sum())
    )
    assert largest["node"]["store"] == "s1"
    assert (
        facts["groups"][0]["card"]["sales"]
        == SALES.group_by("date").agg(pl.sum("units")).sort("date")["units"].to_list()
    )
    assert MARKUP in facts["drivers"]["lightgbm"]
    for one in facts["calibration"]:
        assert one["below"] - 0.2 < one["quantile"] < one["at_or_below"] + 0.2


def test_a_backtest_adds_the_comparison(shop, tmp_path):
    flags = [
        "--set",
        "models=[tsb]",
        "--models",
        "naive",
        "--methods",
        "bottom_up",
        "mint_ols",
        "--cutoffs",
        "1",
    ]
    assert main(["backtest", str(shop[0]), *flags]) == 0
    text = opened(shop[0], tmp_path, "--backtest")
    assert "Model\tbottom_up\tmint_ols\tnone" in text
    assert "naive · mint_ols" in text.partition("Nemenyi diagram")[2]


def test_a_replay_charts_cost_against_service(shop, tmp_path):
    settings = ["--set", "models=[tsb]", "--set", "replay.service_levels=[0.5, 0.9]"]
    assert main(["replay", str(shop[0]), "--periods", "2", *settings]) == 0
    text = opened(shop[0], tmp_path, "--replay")
    assert "from 2 forecasts, of which 1 had been published" in text
    assert "cycles without a stock-out" in text and "Service level 90%" in text


def test_three_periods_of_one_item_with_a_fallback(tmp_path):
    rows = item_sales([week(n) for n in range(3)])
    file, _ = forecast(tmp_path, rows, hierarchy=BY_ITEM, horizon=1, quantiles=[0.5], models=["lightgbm"])
    text = opened(file, tmp_path)
    assert "too early to tell how far off" in text
    assert "too little history to train on" in text


def test_the_verdict_follows_the_gate_and_a_promotion(tmp_path):
    rows = item_sales([week(n) for n in range(30)], range(1, 31))
    settings = {"hierarchy": BY_ITEM, "models": ["tsb"]}
    with pytest.raises(Held, match=r"report\.html"):
        forecast(tmp_path, rows, **settings)
    _, run = forecast(tmp_path, rows, week(20), **settings, gate={"override": True})
    held = next(one for one in list_runs(run.store, "shop") if one.state == "held")
    assert b"<h2>Held back</h2>" in run.store.read(f"{held.folder}/report/report.html")
    assert main(["promote", str(tmp_path / "dataset.yaml"), "--run", held.id]) == 0
    assert report_facts(open_run(run.store, held.folder))["state"] == "published"


def priced(names, prices=None):
    return exceptions.Priced(pl.DataFrame({"item": names}), np.array(prices or [np.nan] * len(names)))


def test_bias_is_persistent_only_in_one_direction_and_beyond_the_noise():
    series = priced(["steady", "swinging", "tiny", "larger", "wild"])
    actuals = [
        np.array([[100.0], [50 + 45 * sign], [0], [500], [wild]])
        for sign, wild in ((1, 410), (1, 900), (-1, 420))
    ]
    found = exceptions.persistent_bias(series, actuals, 3 * [np.array([[140.0], [20], [0.5], [400], [400]])])
    assert [(one["name"], one["before"], one["after"]) for one in found] == [
        ("larger", 1500, 1200),
        ("steady", 300, 420),
    ]


def test_changes_beyond_the_noise_are_ranked_by_money():
    series = priced(["cheap", "dear", "noisy", "unpriced", "tiny"], [1, 20, 5, np.nan, 50])
    previous = pl.DataFrame({"series": range(5), "step": 1, "mean": [100.0, 100, 100, 100, 3]})
    means, variances = np.array([[[300.0], [150], [150], [160], [0]], [[400], [200], [900], [200], [0]]])
    found = exceptions.changes(series, means, variances, previous)
    assert [(one["name"], one["money"]) for one in found] == [
        ("dear", 1000),
        ("unpriced", None),
        ("cheap", 200),
    ]


@pytest.mark.parametrize("width", [375, 1000])
def test_it_breaks_no_word_and_cuts_no_number_in_a_narrow_window(shop, tmp_path, width):
    assert main(["report", str(shop[0]), "--out", str(tmp_path / "report.html")]) == 0
    with browsing("file:", offline=True) as (page, _):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(BROKEN_WORDS) == []
