"""A planner in a real browser, against real Airflow."""

import openpyxl
import polars as pl
import pytest
from playwright.sync_api import expect

from shelfcast.local.project import Project
from tests.browser import MARKUP, browsing, log_in
from tests.servers import wait_until
from tests.shop import CROSSED, read_table, week, weekly_sales, write_dataset
from tests.system.api import Airflow
from tests.system.local import local_airflow

pytestmark = pytest.mark.system
SALES = weekly_sales(30).filter(category="c0").with_columns(pl.col("item").replace("007", MARKUP))
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("project"))
    write_dataset(
        project.datasets,
        SALES,
        hierarchy=CROSSED,
        schedule=None,
        drivers={"known": ["promo"]},
        models=["lightgbm"],
        train_per="all",
        assortment={"path": "new.csv"},
        overrides={"path": "overrides.csv"},
        orders={"lead_time": 1},
    )
    (project.datasets / "new.csv").write_text("store,item\ns0,fresh\n")
    (project.datasets / "overrides.csv").write_text(f"store,start,set,author,reason\ns1,{week(28)},77,A,r\n")
    with local_airflow(project) as api:
        yield api


def test_log_in_trigger_drill_down_and_download(airflow, tmp_path):
    with browsing(airflow.address, "about:") as (page, problems):
        forecasts = log_in(page, airflow.address, "admin", airflow.password)
        problems.clear()  # Airflow's own page asks who is there before anyone has logged in

        forecasts.click()
        frame = page.frame_locator("iframe")
        expect(frame.locator("#notice")).to_contain_text("Nothing is published for shop yet")

        page.goto(f"{airflow.address}/dags/forecast_shop")
        page.get_by_role("button", name="Trigger").first.click()
        form = page.get_by_role("dialog")
        form.locator("#element_cutoff").fill(str(week(27)))
        form.get_by_role("button", name="Trigger", exact=True).click()
        (run,) = wait_until(lambda: page.wait_for_timeout(500) or airflow.runs("forecast_shop"), "the run")
        page.goto("about:blank")  # or it would keep the server busy
        assert airflow.finished("forecast_shop", run["dag_run_id"])[0] == "success"

        page.goto(f"{airflow.address}/dags/forecast_shop/runs/{run['dag_run_id']}/tasks/publish/details")
        page.goto(page.get_by_role("link", name="Forecast", exact=True).get_attribute("href"))
        frame.locator("#views").get_by_role("link", name="Forecast").click()
        expect(frame.locator("#name")).to_have_text("Total")
        expect(frame.locator("#cutoff")).to_have_value(str(week(27)))
        frame.locator("#level").select_option("store")
        frame.get_by_role("link", name="s1", exact=True).click()
        expect(frame.locator("#steps td").nth(1)).to_have_text("77")
        frame.get_by_role("link", name=MARKUP).click()
        expect(frame.locator("#name")).to_have_text(f"s1 · {MARKUP}")
        expect(frame.locator("#drivers svg")).to_contain_text("promo")

        with page.expect_download() as download:
            frame.locator("#csv").click()
        published = read_table(airflow.project.datasets / "dataset.yaml").filter(store="s1", item=MARKUP)
        assert pl.read_csv(download.value.path())["mean"].to_list() == published["mean"].to_list()

        frame.locator("#search").fill("fresh")
        expect(frame.locator("#count")).to_have_text("2 found")
        with page.expect_download() as download:
            frame.locator("#xlsx").click()
        download.value.save_as(tmp_path / "found.xlsx")
        assert openpyxl.load_workbook(tmp_path / "found.xlsx").active.max_row == 7

        page.emulate_media(color_scheme="dark")
        expect(frame.locator("body")).to_have_css("background-color", "rgb(15, 20, 32)")
        frame.locator("#report").click()
        expect(frame.locator("body[data-drawn] #orders")).to_contain_text(MARKUP)
        assert (problems, frame.locator("img").count()) == ([], 0)


def test_the_what_if_dag(airflow):
    (airflow.project.datasets / "promotion.csv").write_text(f"date,promo\n{week(29)},1\n")
    assert (
        airflow.finished("what_if_shop", airflow.trigger("what_if_shop", plan="promotion.csv"))[0]
        == "success"
    )
    (uplift,) = airflow.project.datasets.glob("shelfcast-store/shop/what_ifs/*/*/what_if/uplift.parquet")
    assert pl.read_parquet(uplift)["uplift"][0] > 0


@pytest.mark.parametrize("path", ["/", "/assets/main.js", "/api/datasets", "/api/datasets/shop/download"])
def test_an_anonymous_request_is_refused(airflow, path):
    assert (Airflow(airflow.address).status(f"/shelfcast{path}"), airflow.status(f"/shelfcast{path}")) == (
        401,
        200,
    )
