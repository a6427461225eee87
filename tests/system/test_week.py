"""A planner's and a buyer's week in a real browser on real Airflow, as an editor and as a viewer.

The tests follow one another, as the week's jobs do. The dataset's store is on S3.
"""

import contextlib
import json
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from shelfcast.core.config import load_dataset
from shelfcast.local.project import Project
from shelfcast.workflows.command import run_pipeline
from tests.browser import BROKEN_WORDS, MARKUP, browsing, log_in
from tests.shop import read_table, week
from tests.system.api import Airflow
from tests.system.local import local_airflow, with_users
from tests.web.week import COLA, FUTURE, LAST, WINE, sales, write_week

pytestmark = pytest.mark.system
ROUTE = "/shelfcast/api/datasets/shop"
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, s3_endpoint):
    project = with_users(Project(tmp_path_factory.mktemp("project")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
        file = write_week(project.datasets, store="s3://tests/week")
        run_pipeline(load_dataset(file))
        with local_airflow(project) as api:
            api.file = file
            yield api


@contextlib.contextmanager
def opened(airflow, user, view=None):
    """Only refusals, which the page explains, may reach the browser's console."""
    with browsing(airflow.address, "about:", permissions=["clipboard-read", "clipboard-write"]) as (
        page,
        problems,
    ):
        log_in(page, airflow.address, user, "test").click()
        frame = page.frame_locator("iframe")
        expect(frame.locator("#headline")).to_be_visible()
        problems.clear()  # Airflow's own page asks who is there before anyone has logged in
        if view:
            frame.locator("#views").get_by_role("link", name=view).press("Enter")
            settled(frame)
        yield page, frame
        problems = [one for one in problems if not re.search("status of (400|422)", one)]
        assert (problems, frame.locator("img").count()) == ([], 0)


def settled(frame):
    frame.locator("body[aria-busy=false]").wait_for()


def keys(page, *names):
    for name in names:
        page.keyboard.press(name)


def paste(page, text):
    page.evaluate("(text) => navigator.clipboard.writeText(text)", text)
    page.keyboard.press("Control+v")


def cell(frame, name, step):
    return frame.locator(".tabulator-row", has_text=name).locator(f'[tabulator-field="{step}"]')


def controls(frame):
    """Those that could change something."""
    return frame.locator("main form:visible, main .entries button:visible, #republish:visible")


def test_the_verdict_comes_first_and_the_queue_is_worked_by_keyboard(airflow):
    with opened(airflow, "editor") as (page, frame):
        expect(frame.locator("#headline")).to_have_text("You can order from this forecast, with safety stock")
        expect(frame.locator("#reliability")).to_contain_text("weeks that an order has to cover")
        expect(frame.locator("#reliability")).to_contain_text(
            "The store Harbour: "
        )  # which had the bulk order
        assert not re.search("WRMSSE|line \\d", frame.locator("#verdict").inner_text())
        frame.locator("#exceptions a").first.press("Enter")
        expect(frame.locator("#reason-shown")).to_contain_text(f"on {week(LAST - 20)} it sold 200")
        expect(frame.locator('#forecast [aria-label="The periods in question"]').first).to_be_attached()
        frame.get_by_role("link", name="Next").press("Enter")
        expect(frame.locator("#reason-shown")).to_contain_text("it sold 900")
        page.reload()
        expect(frame.locator("#reason-shown")).to_contain_text("it sold 900")
        frame.get_by_role("link", name="Previous").press("Enter")
        expect(frame.locator("#name")).to_have_text("Station · Wine")
        frame.locator("#note").fill("A wedding order, and more to come")
        keys(page, "Tab", "Tab", "Enter")
        expect(frame.locator("#name")).to_have_text("Harbour · Cola")
        frame.locator("#note").fill(MARKUP)
        keys(page, "Enter")
        expect(frame.locator("#queue-count")).to_contain_text("0 open, 2 done")

    with opened(airflow, "viewer") as (page, frame):
        expect(frame.locator("#headline")).to_have_text("You can order from this forecast, with safety stock")
        frame.locator("#with-done").check()
        expect(frame.locator("#exceptions")).to_contain_text(MARKUP)
        frame.locator("#exceptions a").first.click()
        expect(frame.locator("#exception-notes")).to_contain_text(
            "Real demand, which the next run learns from · editor"
        )
        expect(controls(frame)).to_have_count(0)


def test_a_view_outlasts_a_reload_and_its_address_can_be_shared(airflow):
    with opened(airflow, "viewer", "Forecast") as (page, frame):
        frame.locator("#search").press_sequentially("cola harbour")
        expect(frame.locator("#count")).to_have_text("1 found")
        frame.locator("#nodes a").click()
        frame.get_by_role("link", name="Its order").click()
        expect(frame.locator("#line-name")).to_have_text("Harbour · Cola")
        page.go_back()
        expect(frame.locator("#name")).to_be_visible()
        address = page.url
        page.reload()
        expect(frame.locator("#name")).to_have_text("Harbour · Cola")
        page.goto("about:blank")
        page.goto(address)
        expect(frame.locator("#name")).to_have_text("Harbour · Cola")
        assert f"cutoff={week(LAST)}" in address


def test_a_block_is_pasted_previewed_and_republished_beside_another_planner(airflow):
    with opened(airflow, "editor", "Grid") as (page, frame):
        frame.locator("#grid-search").press_sequentially("harbour", delay=80)
        expect(frame.locator("#grid-pages")).to_contain_text("of 6")
        expect(frame.locator("#grid-search")).to_be_focused()
        cell(frame, "Harbour · Wine", 2).click()
        paste(page, "1\t2\t3\n")
        expect(frame.locator("#block-outcome")).to_contain_text("Nothing was pasted")
        cell(frame, "Harbour · Cola", 0).click()
        paste(page, f"150\t160\r\n{MARKUP}\t+50%\r\n")
        frame.locator("#block-reason").fill(MARKUP)
        keys(page, "Enter")
        expect(frame.locator("#block-outcome")).to_contain_text(f"“{MARKUP}” cannot be read")
        cell(frame, "Harbour · Hot chocolate", 1).click()
        keys(page, "Delete", "ArrowLeft", "7", "0", "Enter", "Tab")
        expect(frame.locator("#block-reason")).to_be_focused()
        keys(page, "Enter")
        expect(frame.locator("#block-outcome")).to_contain_text("This sets 3 numbers in 2 rows")

        his = {"node": COLA, "start": FUTURE[1], "end": FUTURE[2], "set": 111, "reason": "His"}
        airflow.request(f"{ROUTE}/overrides", his)
        frame.locator("#block-save").click()
        expect(frame.locator("#block-outcome")).to_contain_text("admin has overridden some of these numbers")
        frame.locator("#block-try").click()
        expect(frame.locator("#block-outcome")).to_contain_text("replaces admin's override")
        frame.locator("#block-save").click()
        expect(frame.locator("#block-outcome")).to_contain_text("Saved 3 numbers")

        frame.locator("#republish").click()
        expect(frame.locator("#waiting")).to_contain_text(re.compile("Waiting for Airflow|Republishing"))
        page.reload()
        expect(frame.locator("#waiting")).to_contain_text(re.compile("Waiting for Airflow|Republishing"))
        expect(frame.locator("#unpublished")).to_be_hidden()
    assert read_table(airflow.file).filter(**COLA)["mean"][:3].to_list() == pytest.approx([150, 160, 111])

    with opened(airflow, "viewer", "Grid") as (page, frame):
        frame.locator("#grid-search").fill("harbour")
        cell(frame, "Harbour · Cola", 0).dblclick()
        paste(page, "5")
        expect(cell(frame, "Harbour · Cola", 0)).to_have_text("150")
        expect(controls(frame)).to_have_count(0)
        frame.locator("#views").get_by_role("link", name="Forecast").click()
        frame.locator("#search").fill("cola")
        frame.locator("#nodes").get_by_role("link", name="Cola", exact=True).click()
        expect(frame.locator("#saved")).to_contain_text(
            f"Harbour · Cola, {FUTURE[0]}: 150 a period. {MARKUP}"
        )


def test_a_buyer_changes_downloads_and_places_an_order(airflow, tmp_path):
    with opened(airflow, "editor", "Orders") as (page, frame):
        expect(frame.locator("#suppliers")).to_contain_text(f"Baker {MARKUP}")
        frame.locator("#running-out a").first.press("Enter")
        expect(frame.locator("#line-name")).to_be_focused()
        expect(frame.locator("#line-why")).to_contain_text("Less on hand10")
        expect(frame.locator("#stock svg")).to_contain_text(FUTURE[0])
        frame.locator("#quantity").fill("301")
        frame.locator("#quantity-reason").fill(MARKUP)
        keys(page, "Enter")
        expect(frame.locator("#quantity-outcome")).to_contain_text("Order 300 or 306")
        frame.locator("#quantity").fill("300")
        keys(page, "Enter")
        expect(frame.locator("#line-change")).to_contain_text(f"Changed to 300. {MARKUP}")
        frame.get_by_role("link", name="Acme").press("Enter")

        his = {"node": WINE, "quantity": 60, "reason": "His"}
        expect(frame.locator("#lines")).to_contain_text("300in place of")
        airflow.request(f"{ROUTE}/orders/changes", his)
        for outcome in ("has changed since you opened it", "It counts as incoming"):
            frame.locator("#place").press("Enter")
            keys(page, "Tab", "Enter")
            expect(frame.locator("#placing-outcome")).to_contain_text(outcome)
        expect(frame.locator("#waiting")).to_contain_text("1 change to the placed orders")

    with opened(airflow, "viewer", "Orders") as (page, frame):
        expect(frame.locator("#placed")).to_contain_text("editor")
        expect(controls(frame)).to_have_count(0)
        frame.get_by_role("link", name="Acme").click()
        with page.expect_download() as download:
            frame.locator("#order-xlsx").click()
        download.value.save_as(tmp_path / "order.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "order.xlsx").active.values
    assert {row[1]: row[4] for row in rows if row[0] == "Harbour"} == {"Cola": 300, "Wine": 60}
    with pytest.raises(OSError, match="403"):
        Airflow(airflow.address, "test", "viewer").request(f"{ROUTE}/orders/changes", his)


def test_prices_are_tried_and_compared(airflow):
    with opened(airflow, "editor", "Prices") as (page, frame):
        for item, verdict in (("Cola", "It pays"), ("Wine", "It does not pay")):
            frame.locator("#item-search").fill(item)
            frame.get_by_role("button", name=f"Add {item}", exact=True).press("Enter")
            frame.locator("#percent").fill("12")
            keys(page, "Enter")
            expect(frame.locator("#tried-title")).to_have_text(f"{item}: 12% off")
            expect(frame.locator("#tried-verdict")).to_contain_text(verdict)
            frame.get_by_role("button", name=f"Remove the item {item}").press("Enter")
    with opened(airflow, "viewer", "Prices") as (page, frame):
        expect(frame.locator("#tries tbody tr")).to_have_count(2)
        frame.get_by_role("link", name="Cola: 12% off").click()
        expect(frame.locator("#curve svg")).to_contain_text("change in margin")
        expect(controls(frame)).to_have_count(0)


def test_next_week_remembers_it_all_and_says_how_we_did(airflow):
    sales(LAST + 2).write_csv(airflow.file.with_name("sales.csv"))
    run_pipeline(load_dataset(airflow.file))
    sold = sales().filter(date=week(LAST + 1), **COLA)["units"].item()
    for user in ("editor", "viewer"):
        with opened(airflow, user) as (_, frame):
            frame.locator("#with-done").check()
            expect(frame.locator("#exceptions")).to_contain_text(MARKUP)
            expect(frame.locator("#exceptions")).not_to_contain_text("it sold 200")
            frame.get_by_role("link", name="How we did").click()
            expect(frame.locator("#track")).to_contain_text(str(week(LAST)))
            expect(frame.locator("#helped-title")).to_have_text("Overrides did not help")
            frame.locator("#override-record").get_by_role("link", name="Harbour · Cola").click()
            expect(frame.locator("#cutoff")).to_have_value(str(week(LAST)))
            expect(frame.locator("#figures")).to_contain_text(f"{sold} units")
            expect(frame.locator("#figures")).to_contain_text(f"150, {150 / sold - 1:.0%} too high")
            frame.get_by_role("link", name="Open the latest").click()
            expect(frame.locator("#cutoff")).to_have_value(str(week(LAST + 1)))
            settled(frame)
            frame.get_by_role("link", name="Its order").click()
            expect(frame.locator("#line-why")).to_contain_text("with 300 marked as placed here")


def test_every_view_fits_a_phone(airflow):
    with opened(airflow, "editor") as (page, frame):
        page.set_viewport_size({"width": 480, "height": 800})
        for query in (
            "done=1",
            f"node={json.dumps(COLA)}",
            "view=grid",
            "view=orders",
            "view=orders&supplier=Acme",
            f"view=prices&cutoff={week(LAST)}",
            "view=record",
        ):
            page.goto(f"{airflow.address}/plugin/forecasts/shelfcast/?{query}")
            settled(frame)
            inner = page.frames[1]
            assert inner.evaluate("document.documentElement.scrollWidth <= innerWidth"), query
            assert inner.evaluate(BROKEN_WORDS) == [], query
            for one in frame.locator("main button:visible").all():
                assert one.evaluate("(one) => one.getBoundingClientRect().right <= innerWidth"), query
