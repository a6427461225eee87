"""The planner's loop in a real browser, on real Airflow: approve, ask why, override, republish."""

import contextlib
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from shelfcast.core.config import load_dataset
from shelfcast.local.project import Project
from shelfcast.store import open_store
from shelfcast.store.history import find_run, list_runs
from shelfcast.store.publishing import published
from tests.browser import MARKUP, browsing, log_in
from tests.servers import wait_until
from tests.shop import CROSSED, forecast, read_table, week, weekly_sales
from tests.system.api import Airflow
from tests.system.local import local_airflow, with_users

pytestmark = pytest.mark.system
SALES = weekly_sales(30).filter(category="c0")
SETTINGS = {"hierarchy": CROSSED, "schedule": None, "models": ["structural"], "orders": {"lead_time": 1}}
DAG = "forecast_shop"
expect.set_options(timeout=240_000)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    project = with_users(Project(tmp_path_factory.mktemp("project")))
    file, _ = forecast(project.datasets, SALES, week(28), gate={"approval": "always"}, **SETTINGS)
    with local_airflow(project) as api:
        api.file, api.store = file, open_store(load_dataset(file).store)
        yield api


@contextlib.contextmanager
def forecasts_page(airflow, user):
    with browsing(airflow.address, "about:") as (page, problems):
        log_in(page, airflow.address, user, "test").click()
        frame = page.frame_locator("iframe")
        frame.locator("#views").get_by_role("link", name="Forecast").click()
        expect(frame.locator("#name")).to_have_text("Total")
        problems.clear()  # Airflow's own page asks who is there before anyone has logged in
        yield page, frame
        problems = [
            one for one in problems if not re.search("status of (409|422)", one)
        ]  # the page explains these
        assert (problems, frame.locator("img").count()) == ([], 0)


def awaiting(airflow, run_id):
    def state():
        return next(one["state"] for one in airflow.tasks(DAG, run_id) if one["task_id"] == "approve")

    wait_until(lambda: state() in ("awaiting_input", "failed", "upstream_failed"), "the question", 900)
    return f"/dags/{DAG}/dagRuns/{quote(run_id)}/taskInstances/approve/-1/hitlDetails"


def test_a_run_waits_for_a_person_whom_the_manifest_names(airflow):
    question = awaiting(airflow, run_id := airflow.trigger(DAG))
    assert published(airflow.store, "shop").manifest["cutoff"] == str(week(28))
    link = re.search(r"\]\((\S+)\)", airflow(question)["body"])[1]
    with forecasts_page(airflow, "viewer") as (page, frame):
        page.goto(link)
        expect(frame.locator("#notice")).to_contain_text("waits for approval")
        frame.locator("#report").click()
        expect(frame.locator("#verdict h2")).to_have_text("Waiting for approval")
    Airflow(airflow.address, "test", "editor")(question, {"chosen_options": ["Approve"]}, "PATCH")
    assert airflow.finished(DAG, run_id)[0] == "success"
    manifest = published(airflow.store, "shop").manifest
    assert (manifest["cutoff"], manifest["approval"]["by"]) == (str(week(29)), "editor")


def test_an_editor_overrides_by_keyboard_and_republishes_and_a_viewer_only_looks(airflow, tmp_path):
    with forecasts_page(airflow, "editor") as (page, frame):
        page.screenshot(path=tmp_path / "opening.png")
        frame.locator("#level").select_option("store")
        frame.locator("#nodes").get_by_role("link", name="s1", exact=True).press("Enter")
        expect(frame.locator("#name")).to_be_focused()
        expect(frame.locator("#parts tr").first).to_contain_text("Level and trend")
        frame.locator("#how").focus()
        for keys in (["ArrowDown", "Tab"], "77", ["Tab"], MARKUP, ["Enter"]):
            page.keyboard.type(keys) if isinstance(keys, str) else [page.keyboard.press(key) for key in keys]
        expect(frame.locator("#effect [aria-current] td").nth(2)).to_have_text("77")
        frame.locator("#effect").scroll_into_view_if_needed()
        page.screenshot(path=tmp_path / "preview.png")
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        expect(frame.locator("#saved")).to_contain_text(f"{MARKUP}editor")
        frame.locator("#republish").press("Enter")
        expect(frame.locator("#steps td").nth(1)).to_have_text("77")
        expect(frame.locator("#saved")).to_contain_text("In this forecast")
        expect(frame.locator("#parts")).to_contain_text("Overrides")
        page.screenshot(path=tmp_path / "republished.png")
    assert read_table(airflow.file).filter(level="store", store="s1")["mean"][0] == pytest.approx(77)
    (event,) = airflow("/assets/events?source_dag_id=revise_shop")["asset_events"]
    assert event["extra"]["run_id"] == published(airflow.store, "shop").manifest["run_id"]

    with forecasts_page(airflow, "viewer") as (page, frame):
        expect(frame.locator("#saved")).to_contain_text(MARKUP)
        expect(frame.locator("#overriding button:visible")).to_have_count(0)
    with pytest.raises(OSError, match="403"):
        proposal = {"node": {}, "start": str(week(30)), "scale": 2, "reason": "r"}
        Airflow(airflow.address, "test", "viewer").request("/shelfcast/api/datasets/shop/overrides", proposal)


def test_a_leap_is_confirmed_in_a_dialog_and_an_old_cutoff_has_no_form(airflow, tmp_path):
    with forecasts_page(airflow, "editor") as (page, frame):
        frame.locator("#how").select_option("set")
        frame.locator("#amount").fill("125000")
        frame.locator("#reason").fill(" ")
        frame.locator("#try").click()
        expect(frame.locator("#outcome")).to_have_text("The reason is blank. Fill it in.")
        frame.locator("#reason").fill("A leap")
        for answer in ("No, go back", "Yes, save it"):
            expect(frame.locator("#saved")).not_to_contain_text("A leap")
            frame.locator("#try").click()
            frame.locator("#save").click()
            expect(frame.get_by_role("dialog")).to_contain_text("to 125,000 units")
            page.screenshot(path=tmp_path / "confirmation.png")
            frame.get_by_role("button", name=answer).click()
        expect(frame.locator("#saved")).to_contain_text("A leap")
        frame.locator("#cutoff").select_option(str(week(28)))
        expect(frame.locator("#closed")).to_be_visible()
        expect(frame.locator("#proposal")).to_be_hidden()
        frame.get_by_role("link", name="Open the latest").click()
        withdraw = frame.locator("#saved li", has_text="A leap").get_by_role("button", name="Withdraw")
        for answer in ("No, go back", "Yes, withdraw"):
            withdraw.click()
            frame.get_by_role("button", name=answer).click()
        expect(withdraw).to_have_count(0)
        frame.get_by_role("button", name="Undo").click()
        withdraw.click()
        frame.get_by_role("button", name="Yes, withdraw").click()
        expect(frame.locator("#saved li", has_text="Withdrawn by editor")).to_have_count(2)


def test_a_time_out_publishes_nothing(airflow):
    airflow.file.write_text(
        airflow.file.read_text().replace("approval: always", "approval: always\n  approval_hours: 0.0003")
    )
    before = published(airflow.store, "shop").folder
    state, tasks = airflow.finished(DAG, airflow.trigger(DAG), 900)
    assert (state, [one["task_id"] for one in tasks if one["state"] == "failed"]) == ("failed", ["publish"])
    assert published(airflow.store, "shop").folder == before
    (held,) = (one for one in list_runs(airflow.store, "shop") if one.state == "held")
    manifest = (run := find_run(airflow.store, "shop", held.id)).manifest
    assert b"<h2>Held back</h2>" in run.file("report/report.html")
    assert (manifest["gate"]["reasons"], manifest["approval"]["by"]) == (["nobody approved it in time"], None)
