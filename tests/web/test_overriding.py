"""A planner's loop through the routes: preview, save, republish, withdraw."""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np
import polars as pl
import pytest
from fastapi.testclient import TestClient
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.decisions import OVERRIDES
from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.core.tables import TABLES
from shelfcast.stages.ingest import read
from shelfcast.stages.monitor import _top_level
from shelfcast.store import layout, open_store
from shelfcast.store.overrides import read_overrides, save
from shelfcast.store.publishing import is_withdrawn, published
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from shelfcast.workflows.command import run_pipeline, run_revision
from tests.browser import browsing
from tests.shop import KEYS, assert_coherent, forecast, read_table, week, weekly_sales
from tests.store.test_overrides import proposed
from tests.web.test_app import get_paths, login

SALES = weekly_sales(31)
SETTINGS = {"models": ["tsb"], "orders": {"lead_time": 1}, "overrides": {"path": "overrides.csv"}}
STORE = {"state": "south", "store": "s4"}
SERIES = STORE | {"category": "c1", "item": "=1+1"}
FIRST, SECOND, THIRD = (str(week(number)) for number in (29, 30, 31))


class Shop:
    def __init__(self, folder):
        self.file = folder / "dataset.yaml"
        self.dataset = load_dataset(self.file)
        self.store = open_store(self.dataset.store)
        library = Library(folder, lambda name: None)
        app = create_app(
            library, login, lambda user, name: True, lambda user, name: user != "viewer" and user
        )
        self.client = TestClient(app, headers={"user": "planner"})

    def post(self, route="", headers=None, **proposal):
        body = {"node": STORE, "start": FIRST, "reason": "A fair"} | proposal
        return self.client.post(f"/api/datasets/shop/overrides{route}", json=body, headers=headers)

    def listed(self, **options):
        return self.client.get("/api/datasets/shop/overrides", **options).json()

    def means(self, node):
        nulls = (pl.col(key).is_null() for key in KEYS if key not in node)
        return read_table(self.file).filter(*nulls, **node)["mean"].to_numpy()


@pytest.fixture(scope="module")
def forecasted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    (folder / "overrides.csv").write_text(f"store,start,set,author,reason\ns0,{FIRST},50,Buying,Contract\n")
    forecast(folder, SALES, week(28), **SETTINGS)
    return folder


@pytest.fixture
def shop(forecasted, tmp_path):
    return Shop(shutil.copytree(forecasted, tmp_path / "shop"))


def test_a_revision_gives_what_the_preview_showed_and_what_a_whole_run_gives(shop):
    total, store, proposal = shop.means({}), shop.means(STORE), {"scale": 1.5, "end": SECOND}
    effect = shop.post("/preview", **proposal).json()
    assert shop.listed()["overrides"] == []
    assert (effect["node"]["before"], effect["node"]["after"]) == pytest.approx(
        store[:2].sum() * np.array([1, 1.5])
    )
    assert sum(one["after"] for one in effect["children"]) == pytest.approx(effect["node"]["after"])

    saved = shop.post(**proposal).json()
    assert (saved["author"], shop.listed()["unpublished"]) == ("planner", 1)
    original, ordered = published(shop.store, "shop"), read_table(shop.file, "orders")["order_quantity"].sum()
    run = run_revision(shop.dataset)
    np.testing.assert_allclose(shop.means(STORE), store * [1.5, 1.5, 1])
    np.testing.assert_allclose(shop.means({}) - total, store * [0.5, 0.5, 0], atol=1e-9)
    assert shop.means({})[:2].sum() == pytest.approx(effect["parents"][0]["after"])
    assert shop.means({"state": "north", "store": "s0"})[0] == pytest.approx(50)
    assert read_table(shop.file, "orders")["order_quantity"].sum() > ordered
    assert shop.listed()["unpublished"] == 0
    assert_coherent(read_table(shop.file))

    revision = published(shop.store, "shop")
    assert (revision.manifest["revises"], revision.folder) == (original.manifest["run_id"], run.folder)
    for name, checksum in revision.manifest["files"].items():
        assert layout.checksum(shop.store.read(f"{run.folder}/{name}")) == checksum
    assert not [key for key in shop.store.keys(f"{run.folder}/train") if not key.endswith("stage.json")]
    run_pipeline(shop.dataset, str(week(28)))
    for table in TABLES:
        assert_frame_equal(revision.frame(table), read_table(shop.file, table), check_exact=True)


def test_withdrawing_and_rolling_back_restore_the_forecast_and_pruning_spares_it(shop):
    before, file = read_table(shop.file), str(shop.file)
    saved = shop.post(set=900).json()
    run_revision(shop.dataset)
    assert shop.post("/unknown/withdraw").status_code == 404
    assert shop.post(f"/{saved['id']}/withdraw", {"user": "manager"}).status_code == 204
    (kept,) = (listed := shop.listed())["overrides"]
    assert (listed["unpublished"], kept["applied"], kept["withdrawn_by"]) == (1, True, "manager")
    assert main(["revise", file]) == 0
    assert_frame_equal(read_table(shop.file), before, check_exact=True)

    assert main(["rollback", file, "--revision"]) == 0
    assert shop.means(STORE)[0] == pytest.approx(900)
    assert main(["prune", file, "--older-than", "0"]) == 0
    assert len({key.split("/")[3] for key in shop.store.keys("shop/runs")}) == 2
    run_revision(shop.dataset)
    assert_frame_equal(read_table(shop.file), before, check_exact=True)


def test_later_runs_keep_an_override_while_its_dates_last_and_score_it(shop):
    shop.post(node=SERIES, set=77, end=SECOND)
    run_revision(shop.dataset)
    (shop.file.parent / "overrides.csv").write_text("store,start,set,author,reason\n")
    dataset = load_dataset(shop.file, {"overrides": None, "gate.override": True})
    run_pipeline(dataset, FIRST)
    assert [one == pytest.approx(77) for one in shop.means(SERIES)] == [True, False, False]
    assert "planner" in read_table(shop.file, "override_record")["override_author"]
    assert not has_overrides(read(dataset, SECOND))


def test_a_backfill_sees_what_existed_then_and_no_earlier_cutoff_sees_hindsight(shop):
    dataset, before = load_dataset(shop.file, {"overrides": None}), datetime.now(UTC)
    saved = shop.post(set=5).json()
    between = datetime.now(UTC)
    shop.post(f"/{saved['id']}/withdraw")
    times = before, between, datetime.now(UTC) + timedelta(days=1)
    runs = [read(dataset, str(week(28)), time, backfill=True) for time in times]
    assert list(map(has_overrides, runs)) == [False, True, False]
    shop.post(set=5)
    assert [has_overrides(read(dataset, str(week(number)))) for number in (27, 28)] == [False, True]


def test_a_revision_neither_undoes_a_rollback_nor_replaces_a_later_run(shop):
    run_pipeline(load_dataset(shop.file, {"gate.override": True}), FIRST)
    assert main(["rollback", str(shop.file)]) == 0
    revision = run_revision(shop.dataset, FIRST)
    assert published(shop.store, "shop", FIRST).folder == revision.folder
    assert published(shop.store, "shop").manifest["cutoff"] == str(week(28))
    assert is_withdrawn(published(shop.store, "shop", FIRST))
    assert main(["rollback", str(shop.file), "--revision", "--cutoff", FIRST]) == 0
    assert published(shop.store, "shop").manifest["cutoff"] == str(week(28))
    later = layout.new_id()
    assert revision.id < layout.revision_id(revision.id) < later


@pytest.mark.parametrize("route", ["", "/preview"])
def test_a_contradiction_with_the_file_is_shown_and_not_saved(shop, route):
    response = shop.post(route, node={}, set=10)
    assert response.status_code == 400
    assert "overrides.csv" in response.json()["detail"]
    assert f"contradict each other on {FIRST}" in response.json()["detail"]
    assert "the page, by planner: the total is to be 10 (A fair)" in response.json()["detail"]
    assert shop.listed()["overrides"] == []


def test_a_contradiction_with_an_override_of_a_later_forecast_is_not_saved(shop):
    later = {
        "node": STORE,
        "start": SECOND,
        "end": SECOND,
        "set": 100,
        "scale": None,
        "author": "A",
        "reason": "r",
    }
    save(shop.store, "shop", [later | {"cutoff": FIRST, "frequency": "weekly"}], lambda others: None)
    answers = shop.post(start=SECOND, set=50), shop.post(start=SECOND, node=SERIES, set=50)
    assert [one.status_code for one in answers] == [400, 201]


def test_planners_who_save_at_once_lose_nothing_and_cannot_contradict_each_other(shop):
    proposals = [{"start": date, "set": units} for date in (FIRST, SECOND, THIRD) for units in (10, 20)]
    with ThreadPoolExecutor(len(proposals)) as pool:
        answers = list(pool.map(lambda proposal: shop.post(**proposal), proposals))
    assert sorted(one.status_code for one in answers) == [201] * 3 + [400] * 3
    assert sorted(one["start"] for one in shop.listed()["overrides"]) == [FIRST, SECOND, THIRD]


def test_a_save_that_is_overtaken_is_checked_again(s3_url):
    store, seen = open_store(s3_url), []

    def overtaken_once(others):
        seen.append(len(others))
        if not others:
            save(store, "shop", [proposed(set=1, reason="first")], lambda others: None)

    save(store, "shop", [proposed(set=2, reason="second")], overtaken_once)
    assert (seen, [one["reason"] for one in read_overrides(store, "shop")]) == ([0, 1], ["first", "second"])


@pytest.mark.parametrize("route", ["", "/preview", "/0/withdraw"])
@pytest.mark.parametrize(
    "headers", [{"user": "viewer"}, {"sec-fetch-site": "same-site"}, {"content-type": "text/plain"}]
)
def test_a_viewer_and_another_site_cannot_write(shop, route, headers):
    assert shop.post(route, headers, set=1).status_code == 403
    listed = shop.listed(headers={"user": "viewer"})
    assert (listed["editable"], listed["overrides"]) == (False, [])


@pytest.mark.parametrize(
    ("proposal", "status"),
    [
        ({}, 422),
        ({"set": 1, "scale": 1}, 422),
        ({"set": -1}, 422),
        ({"set": 1, "reason": " "}, 422),
        ({"set": 1, "author": "someone else"}, 422),
        ({"set": 1, "start": str(week(28))}, 400),
        ({"set": 1, "start": SECOND, "end": FIRST}, 400),
        ({"set": 1, "node": {"state": "west"}}, 404),
    ],
)
def test_a_wrong_proposal_is_refused(shop, proposal, status):
    assert (shop.post(**proposal).status_code, shop.listed()["overrides"]) == (status, [])


@pytest.mark.parametrize("gone", [0, 10], ids=["absent", "retired"])
def test_an_override_of_a_node_that_has_gone_is_left_out(shop, gone):
    shop.post(node=SERIES, set=5, end=THIRD)
    SALES.remove(pl.col("date") >= week(gone), store="s4").write_csv(shop.file.with_name("sales.csv"))
    run_pipeline(load_dataset(shop.file, {"gate.override": True, "classification.retire_after": 8}), FIRST)
    assert read_table(shop.file, "overrides").is_empty()
    assert (shop.listed()["unpublished"], shop.listed()["overrides"][0]["applied"]) == (0, False)


def test_the_page_reads_amounts_as_the_file_does():
    script = (files("shelfcast.web") / "assets/amounts.js").read_text()
    typed = {
        ("20", "scale"): {"scale": 1.2},
        ("+20%", "set"): {"scale": 1.2},
        ("-20 %", "scale"): {"scale": 0.8},
        ("x0,2", "scale"): {"scale": 0.2},
        ("77", "set"): {"set": 77},
        ("1,200.5", "set"): {"set": 1200.5},
        **dict.fromkeys(
            [("120%", "scale"), ("+50", "set"), ("1,200", "set"), ("-120", "scale"), ("", "scale")]
        ),
    }
    with browsing("about:") as (page, _):
        page.add_script_tag(content=f"{script}window.amountOf = amountOf;", type="module")
        page.wait_for_function("'amountOf' in window")
        assert {one: page.evaluate("one => amountOf(...one)", list(one)) for one in typed} == typed


def test_a_reason_stays_text_in_the_report_and_in_a_spreadsheet(shop, tmp_path):
    shop.post(set=1, reason="=<img src=x>{{7*7}}")
    run_revision(shop.dataset)
    report = shop.client.get("/api/datasets/shop/report").text
    assert ("&lt;img src=x&gt;{{7*7}}" in report, "<img src=x>" in report) == (True, False)
    assert (
        main(["export", str(shop.file), "--table", "overrides", "--out", str(out := tmp_path / "o.csv")]) == 0
    )
    assert "'=<img src=x>{{7*7}}" in pl.read_csv(out)["override_reason"]
    card = shop.client.get("/api/datasets/shop/node", params={"node": json.dumps(STORE)}).json()
    assert card["parts"]["override"][0] == pytest.approx(1 - card["model_mean"][0], rel=1e-4)


def test_only_the_latest_cutoff_takes_overrides_and_any_lets_them_be_withdrawn(shop):
    saved = shop.post(scale=1.1, start=THIRD).json()
    run_pipeline(shop.dataset, FIRST)
    old = f"?cutoff={week(28)}"
    for route in (old, f"/preview{old}"):
        response = shop.post(route, scale=1.2)
        assert (response.status_code, FIRST in response.json()["detail"]) == (400, True)
    assert [shop.listed(params={"cutoff": one})["latest"] for one in (str(week(28)), FIRST)] == [False, True]
    assert shop.post(f"/{saved['id']}/withdraw{old}").status_code == 204


def test_one_override_is_saved_once_however_many_save_it_at_once(shop):
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda user: shop.post("", {"user": user}, scale=1.2), "aabc"))
    assert sorted(one.status_code for one in answers) == [201, 400, 400, 400]
    assert "already saved" in shop.post("/preview", scale=1.2, reason="Another").json()["detail"]
    assert len(shop.listed()["overrides"]) == 1


@pytest.mark.parametrize("proposal", [{"node": {}, "set": 125_000}, {"node": SERIES, "scale": 100}])
def test_a_leap_is_saved_only_when_confirmed(shop, proposal):
    response = shop.post(start=SECOND, **proposal)
    assert (response.status_code, shop.listed()["overrides"]) == (409, [])
    assert "only if you confirm it" in response.json()["detail"]
    assert shop.post(start=SECOND, confirmed=True, **proposal).status_code == 201
    assert shop.post(start=THIRD, scale=1.1).status_code == 201


def test_an_unconfirmed_leap_is_not_published_and_a_confirmed_one_vouches_for_nothing(shop):
    leap = {"node": {}, "start": SECOND, "end": THIRD, "set": 125_000}
    (old,) = save(shop.store, "shop", [proposed(cutoff=str(week(28)), **leap)], lambda others: None)
    before, model = published(shop.store, "shop").folder, shop.means({})
    with pytest.raises(UserError, match=f"(?s)need a confirmation.*{old['id']}.*to 125,000 units"):
        run_revision(shop.dataset)
    assert published(shop.store, "shop").folder == before
    shop.post(f"/{old['id']}/withdraw")
    shop.post(confirmed=True, **leap)
    run_revision(shop.dataset)
    evidence = _top_level(published(shop.store, "shop")).sort("date")["mean"]
    np.testing.assert_allclose(evidence[1:], model[1:])  # the file overrides the first week
    assert not run_pipeline(shop.dataset, FIRST).summary(MONITOR)["gate"]
    assert shop.means({})[0] == pytest.approx(125_000)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        (
            {"hierarchy.location": ["state", "shop"], "sales.rename": {"store": "shop"}},
            "'store' is no longer",
        ),
        ({"frequency": "monthly"}, "it is weekly"),
        ({"sales.week_start": "sunday"}, "other days"),
    ],
)
def test_an_override_that_no_longer_fits_stops_the_run_until_it_is_withdrawn(shop, settings, why):
    saved, then = shop.post(scale=1.2, start=THIRD).json(), datetime.now(UTC)
    days = [SALES.with_columns(pl.col("date") + timedelta(day)) for day in range(7)]
    pl.concat(days).filter(pl.col("date") < week(29)).write_csv(shop.file.with_name("sales.csv"))
    dataset = load_dataset(shop.file, {"overrides": None} | settings)
    with pytest.raises(UserError, match=f"(?s){saved['id']}.*{why}.*Withdraw them"):
        read(dataset)
    assert shop.post(f"/{saved['id']}/withdraw").status_code == 204
    assert not has_overrides(read(dataset)) and not has_overrides(read(dataset, as_of=then, backfill=True))


def test_an_override_follows_a_respelt_store_and_a_moved_item(shop):
    shop.post(node=SERIES, set=77, start=SECOND)
    category = pl.when(item="=1+1").then(pl.lit("c0")).otherwise("category")
    SALES.with_columns(pl.col("store").str.to_uppercase(), category=category).write_csv(
        shop.file.with_name("sales.csv")
    )
    run_pipeline(shop.dataset, FIRST)
    assert shop.means(SERIES | {"store": "S4", "category": "c0"})[0] == pytest.approx(77)


def test_an_override_never_hits_a_namesake_even_when_its_own_node_has_gone(tmp_path):
    sales = SALES.with_columns(pl.col("store").replace({"s0": "Springfield", "s4": "Springfield"}))
    forecast(tmp_path, sales, week(28), models=["tsb"])
    shop, north, south = (
        Shop(tmp_path),
        *({"state": one, "store": "Springfield"} for one in ("north", "south")),
    )
    before = shop.means(south)
    shop.post(node=north, set=77, end=SECOND)
    shop.post(node={"category": "c0", "item": "007"}, scale=1.1, start=THIRD)
    run_revision(shop.dataset)
    assert (shop.means(north)[0], shop.means(south)[0]) == pytest.approx((77, before[0]))
    sales.remove(**north).remove(item="007").write_csv(tmp_path / "sales.csv")
    run = run_pipeline(load_dataset(shop.file, {"gate.override": True}), FIRST)
    assert read_table(shop.file, "overrides").is_empty()
    assert "state 'north', store 'Springfield'" in run.summary(OVERRIDES)["set_aside"][0]


def test_no_route_takes_a_model(shop, tmp_path, monkeypatch):
    (tmp_path / "canary.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"models": ["canary:Model"]}
    for route in ("/preview", ""):
        assert shop.post(route, set=5, **named).status_code == 422
        assert shop.post(f"{route}?models=canary:Model", set=5, confirmed=True).is_success
    for path in get_paths(shop.client.app):
        assert shop.client.get(path, params=named | {"node": json.dumps(SERIES)}).is_success, path
    run_revision(shop.dataset)
    assert "canary" not in sys.modules
