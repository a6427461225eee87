"""A planner's loop through the routes: preview, save, republish, withdraw."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np
import polars as pl
import pytest
from fastapi.testclient import TestClient
from polars.testing import assert_frame_equal

from shelfcast.cli import main
from shelfcast.core.catalog import TABLES
from shelfcast.core.config import load_dataset
from shelfcast.runtime.overriding import has_overrides
from shelfcast.stages.ingest import read
from shelfcast.store import layout, open_store
from shelfcast.store.overrides import read_overrides, save
from shelfcast.store.publishing import is_withdrawn, published
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from shelfcast.workflows.command import run_pipeline, run_revision
from tests.browser import browsing
from tests.shop import KEYS, assert_coherent, forecast, read_table, week, weekly_sales
from tests.web.test_app import login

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
    assert "by planner: the total is to be 10 (A fair)" in response.json()["detail"]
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
    save(shop.store, "shop", later | {"cutoff": FIRST, "frequency": "weekly"}, lambda others: None)
    assert [shop.post(start=SECOND, set=units).status_code for units in (50, 100)] == [400, 201]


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
            save(store, "shop", {"reason": "first"}, lambda others: None)

    save(store, "shop", {"reason": "second"}, overtaken_once)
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
    script = (files("shelfcast.web") / "assets/overrides.js").read_text()
    typed = {
        ("20", "scale"): {"scale": 1.2},
        ("+20%", "set"): {"scale": 1.2},
        ("-20 %", "scale"): {"scale": 0.8},
        ("x0,2", "scale"): {"scale": 0.2},
        ("77", "set"): {"set": 77},
        **dict.fromkeys(
            [("120%", "scale"), ("+50", "set"), ("1,200", "set"), ("-120", "scale"), ("", "scale")]
        ),
    }
    with browsing("about:") as (page, _):
        page.add_script_tag(content=script)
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
