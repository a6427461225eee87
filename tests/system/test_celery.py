"""Two Celery workers on PostgreSQL and Redis, with S3 as all they share, and what goes wrong there."""

import contextlib
import json
import sys
import threading
import time

import pytest
from polars.testing import assert_frame_equal

from shelfcast.core.config import load_dataset
from shelfcast.core.errors import Unavailable
from shelfcast.workflows.command import run_pipeline
from tests.servers import wait_until
from tests.shop import forecast, read_table, week, weekly_sales, write_dataset
from tests.system.api import Airflow
from tests.system.cluster import Cluster

pytestmark = pytest.mark.system
SALES = weekly_sales(30).filter(item="007")
SETTINGS = {
    "models": {"smooth": ["tsb", "lightgbm", "nhits"], "aggregates": ["tsb"]},
    "reconciliation": "nnd",
    "schedule": None,
    "compute": {"neural_queue": "gpu", "memory_gb": 0.00007, "retry_seconds": 3, "retries": 5},
}
PLANNER = """
from airflow.providers.fab.auth_manager.cli_commands.utils import get_application_builder

with get_application_builder() as builder:
    role = builder.sm.add_role("planners")
    builder.sm.add_permission_to_role(role, builder.sm.create_permission("can_read", "DAG:forecast_other"))
    assert builder.sm.add_user("planner", "A", "Planner", "planner@example.com", role, "secret")
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster, pytest.MonkeyPatch.context() as patch:
        cluster.file = write_dataset(cluster.datasets, SALES, **SETTINGS)
        cluster.api = cluster.up()
        patch.setenv("AWS_ENDPOINT_URL", cluster.endpoint)
        patch.setenv("AWS_ACCESS_KEY_ID", cluster.keys[0])
        patch.setenv("AWS_SECRET_ACCESS_KEY", cluster.keys[1])
        patch.setenv("SHELFCAST_STORE", "s3://shelfcast")
        run_pipeline(load_dataset(cluster.file, {"models": ["tsb"], "reconciliation": "auto"}), str(week(28)))
        wait_until(lambda: cluster.api.status("/api/v2/dags/forecast_shop") == 200, "the DAG")
        yield cluster


@contextlib.contextmanager
def polling(file):
    """Yields the distinct forecasts that a reader of `latest` gets, or the error that ended it."""
    seen, done = [], threading.Event()

    def poll():
        while not done.wait(0.5):
            try:
                table = read_table(file)
                if not any(table.equals(one) for one in seen):
                    seen.append(table)
            except Unavailable:
                continue
            except Exception as error:
                seen.append(error)
                return

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield seen
        time.sleep(1.5)
    finally:
        done.set()
        thread.join()


def test_a_partitioned_run_outlives_a_killed_worker_and_a_stopped_s3_and_equals_one_process(
    cluster, tmp_path
):
    api, before = cluster.api, read_table(cluster.file)
    with polling(cluster.file) as seen:
        run_id = api.trigger("forecast_shop")

        def some(task_id, state):
            return any(
                task["state"] == state and task_id in (None, task["task_id"])
                for task in api.tasks("forecast_shop", run_id)
            )

        wait_until(lambda: some("ingest.read", "success"), "ingest")
        cluster.kill("s3")
        wait_until(lambda: some(None, "up_for_retry"), "a task to miss S3")
        cluster.start("s3")
        wait_until(lambda: some("train.fit_neural", "running"), "a network")
        cluster.kill("gpu-worker")
        cluster.start("gpu-worker")
        state, tasks = api.finished("forecast_shop", run_id)
    assert state == "success"
    assert max(task["try_number"] for task in tasks if task["task_id"] == "train.fit_neural") > 1
    combined = {task["rendered_map_index"] for task in tasks if task["task_id"] == "combine.blend_models"}
    assert combined == {"shared", "000", "001"}

    def ran_on(worker):
        return {
            path.name.removeprefix("task_id=")
            for path in (cluster.folder / worker).glob("logs/*/*/task_id=*")
        }

    neural = {"train.fit_neural", "train.predict_neural"}
    assert ran_on("gpu-worker") == neural
    assert ran_on("worker") == {task["task_id"] for task in tasks} - neural - {"overrides"}

    alone, _ = forecast(tmp_path, SALES, **SETTINGS | {"store": str(tmp_path / "store")})
    assert len(seen) == 2, seen
    assert_frame_equal(seen[0], before)
    assert_frame_equal(seen[1], read_table(alone), check_exact=True)


def test_the_pages_take_read_access_to_the_datasets_own_dag(cluster):
    write_dataset(cluster.datasets, None, "other.yaml", name="other", s3_connection="s3", schedule=None)
    connection = {
        "connection_id": "s3",
        "conn_type": "aws",
        "login": cluster.keys[0],
        "password": cluster.keys[1],
    }
    cluster.api("/connections", connection | {"extra": json.dumps({"endpoint_url": cluster.endpoint})})
    cluster.run("setup", sys.executable, "-c", PLANNER)
    planner, anonymous = Airflow(cluster.address, "secret", "planner"), Airflow(cluster.address)

    assert planner.request("/shelfcast/api/datasets") == {"datasets": ["other"]}
    assert planner.request("/shelfcast/api/datasets/other") == {"latest": None, "cutoffs": []}
    for route in ("", "/node", "/nodes", "/download", "/report"):
        path = f"/shelfcast/api/datasets/shop{route}"
        assert [one.status(path) for one in (anonymous, planner, cluster.api)] == [401, 403, 200]
