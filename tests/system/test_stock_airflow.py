"""The DAGs and the pages in a stock Airflow, with the stages in this test's environment."""

import json
import os
import shutil
import sys
from pathlib import Path

import openpyxl
import pytest
from playwright.sync_api import expect
from polars.testing import assert_frame_equal

from shelfcast.store import open_store
from shelfcast.store.publishing import published
from tests.browser import browsing, log_in
from tests.servers import BIN
from tests.shop import CROSSED, forecast, read_table, weekly_sales, write_dataset
from tests.store.test_connections import ROLE, token_service
from tests.system.stock import Stock, run

pytestmark = pytest.mark.system
SALES = weekly_sales(30).filter(category="c0")
SETTINGS = {"hierarchy": CROSSED, "models": ["tsb"], "schedule": None}
STORE = "s3://tests/stock"
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    return Stock(tmp_path_factory.mktemp("stock"))


@pytest.fixture(scope="module")
def lake(s3_endpoint):
    return {"conn_type": "aws", "login": "test", "password": "test", "extra": {"endpoint_url": s3_endpoint}}


@pytest.fixture(scope="module")
def airflow(stock, lake):
    variables = {name: value for name, value in stock.environment.items() if name.startswith("AWS_")}
    variables |= {"PATH": str(BIN), "AIRFLOW_CONN_LAKE": json.dumps(lake), "KEY_FILE": "/keys/shop.json"}
    container = {"env": [{"name": name, "value": value} for name, value in variables.items()]}
    pod = {
        "image": "example.com/shelfcast:1",
        "namespace": "forecasts",
        "template": {"spec": {"serviceAccountName": "shelfcast", "containers": [container]}},
    }
    compute = {"python": sys.executable, "shard_size": 4, "retries": 0, "stages": {"train": {"pod": pod}}}
    write_dataset(stock.datasets, SALES, store=STORE, s3_connection="lake", compute=compute, **SETTINGS)
    for name, python in {"unplaced": None, "misplaced": "/no/such/python"}.items():
        write_dataset(stock.datasets, None, f"{name}.yaml", name=name, compute={"python": python}, **SETTINGS)
    (stock.home / "config").mkdir(exist_ok=True)
    shutil.copy(Path(__file__).with_name("no_cluster.py"), stock.home / "config/airflow_local_settings.py")
    with stock.up() as api:
        api("/connections", lake | {"connection_id": "lake", "extra": json.dumps(lake["extra"])})
        yield api


@pytest.fixture(scope="module")
def tasks(airflow):
    state, tasks = airflow.finished("forecast_shop", airflow.trigger("forecast_shop"), 1200)
    assert state == "success", [task["task_id"] for task in tasks if task["state"] == "failed"]
    return [task for task in tasks if task["state"] == "success"]


def logs(stock, dag):
    return "".join(path.read_text() for path in stock.home.glob(f"logs/dag_id={dag}/**/*.log"))


def test_the_wheel_changes_nothing_that_airflow_has_installed(stock):
    after = set(stock.pip("freeze").splitlines())
    added = {line.split()[0].partition("=")[0] for line in after - stock.before}
    assert stock.before < after
    threads = {"joblib", "cloudpickle", "threadpoolctl"}
    scripts = {"vl-convert-python", "django-js-lib-tabulator"}
    assert added == {"holidays", "scipy", "shelfcast-airflow", "xlsxwriter", *scripts, *threads}
    stock.pip("check")


def test_the_stages_run_elsewhere_and_give_the_commands_numbers(stock, tasks, s3_url, tmp_path):
    operators = {(task["task_id"].startswith("train"), task["operator"]) for task in tasks}
    assert operators == {(False, "StageInInterpreter"), (True, "StageInPod")}
    assert len({task["rendered_map_index"] for task in tasks if task["task_id"] == "train.fit"}) > 1
    assert "classify: " in logs(stock, "forecast_shop")
    alone, _ = forecast(tmp_path, SALES, compute={"shard_size": 4}, **SETTINGS)
    there = published(open_store(STORE), "shop")
    assert_frame_equal(there.frame("forecasts"), read_table(alone), check_exact=True)
    assert "AIRFLOW_CONN" not in json.dumps(there.manifest)


def test_the_provider_builds_the_pod_from_the_template(stock, tasks):
    pods = [json.loads(path.read_text()) for path in stock.home.glob("pods/*/pod.json")]
    assert len(pods) == sum(task["operator"] == "StageInPod" for task in tasks)
    for pod in pods:
        spec, (container, _) = pod["spec"], pod["spec"]["containers"]
        assert (pod["metadata"]["namespace"], spec["serviceAccountName"]) == ("forecasts", "shelfcast")
        assert (container["name"], container["image"]) == ("base", "example.com/shelfcast:1")
        assert container["resources"] == {"requests": {"memory": "2.5G"}}


def test_the_forecasts_page_reads_what_the_other_environment_stored(airflow, tasks, tmp_path):
    (event,) = airflow("/assets/events?source_dag_id=forecast_shop")["asset_events"]
    with browsing(airflow.address, "about:") as (page, problems):
        log_in(page, airflow.address, "admin", airflow.password)
        page.goto(f"{airflow.address}/plugin/forecasts/shelfcast/?dataset=shop&view=forecast")
        problems.clear()  # Airflow's own page asks who is there before anyone has logged in
        frame = page.frame_locator("iframe")
        expect(frame.locator("#name")).to_have_text("Total")
        expect(frame.locator("#cutoff")).to_have_value(event["extra"]["cutoff"])
        frame.locator("#search").fill("s1 007")
        expect(frame.locator("#count")).to_have_text("1 found")
        with page.expect_download() as download:
            frame.locator("#xlsx").click()
        download.value.save_as(tmp_path / "found.xlsx")
        assert openpyxl.load_workbook(tmp_path / "found.xlsx").active.max_row == 4
        frame.locator("#report").click()
        expect(frame.locator("body[data-drawn]")).to_contain_text("seasonal naive")
        assert problems == []


@pytest.mark.parametrize(
    ("name", "message"),
    [("unplaced", "has only shelfcast-airflow"), ("misplaced", "has no program /no/such/python")],
)
def test_stages_with_nowhere_to_run_fail_at_once_and_say_why(stock, airflow, name, message):
    dag = f"forecast_{name}"
    state, tasks = airflow.finished(dag, airflow.trigger(dag))
    assert (state, sum(task["try_number"] for task in tasks)) == ("failed", 1)
    assert message in logs(stock, dag)


def test_the_amazon_provider_assumes_a_role(stock, s3_url):
    script = (
        "import sys; from shelfcast.store import open_store;"
        "open_store(sys.argv[1], 'lake').write('a', b'1');"
        "print('airflow.providers.amazon.aws.hooks.base_aws' in sys.modules)"
    )
    with token_service(requests := []) as address:
        extra = {
            "role_arn": ROLE,
            "assume_role_kwargs": {"ExternalId": "shop"},
            "service_config": {"sts": {"endpoint_url": address}},
            "endpoint_url": os.environ["AWS_ENDPOINT_URL"],
        }
        connection = json.dumps({"conn_type": "aws", "login": "caller", "password": "x", "extra": extra})
        output = run(
            stock.python, "-c", script, s3_url, env=stock.environment | {"AIRFLOW_CONN_LAKE": connection}
        )
    assert (output.split()[-1], open_store(s3_url).read("a")) == ("True", b"1")
    assert ["Credential=caller/" in one for one in requests] == [True]


def test_the_kubernetes_executor_accepts_a_stages_pod_override(stock, tmp_path):
    override = {"spec": {"containers": [{"name": "base", "resources": {"limits": {"cpu": "4"}}}]}}
    stages = {"train": {"executor_config": {"pod_override": override}}}
    write_dataset(tmp_path, None, compute={"stages": stages})
    write_dataset(
        tmp_path, None, "b.yaml", name="b", compute={"pod": {"image": "i", "template": {"spec": 1}}}
    )
    script = """
import sys
from airflow.dag_processing.dagbag import DagBag
from airflow.providers.cncf.kubernetes.pod_generator import PodGenerator
bag = DagBag(sys.argv[1])
pod = PodGenerator.from_obj(bag.dags["forecast_shop"].get_task("train.fit").executor_config)
print(pod.spec.containers[0].resources.limits, *bag.import_errors.values())
"""
    environment = stock.environment | {"SHELFCAST_DATASETS": str(tmp_path)}
    output = run(stock.python, "-c", script, stock.home / "dags", env=environment)
    assert "{'cpu': '4'}" in output
    assert "b.yaml: compute: `pod` does not describe a pod" in output
