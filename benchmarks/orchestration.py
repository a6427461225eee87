"""What Airflow adds to a run: the command line against Celery with one worker and with two, of one slot each.

python benchmarks/orchestration.py    (it needs PostgreSQL and Redis installed, as the system tests do)
"""

import sys
import tempfile
from datetime import datetime
from pathlib import Path

from generate import SHAPES, write_dataset
from measure import measure

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.servers import wait_until
from tests.system.cluster import Cluster

DAG = "forecast_benchmark"
WORKER = "airflow", "celery", "worker", "--concurrency", "1", "--skip-serve-logs"


def benchmark(folder: Path) -> None:
    with Cluster(folder) as cluster:
        file = write_dataset(cluster.datasets, SHAPES["mid"])
        file.write_text(f"{file.read_text()}preset: fast\n")
        print(
            "command line:",
            measure(sys.executable, "-m", "shelfcast", "run", file, "--store", folder / "store"),
        )
        api = cluster.up(workers=())
        wait_until(lambda: api.status(f"/api/v2/dags/{DAG}") == 200, "the DAG")
        for workers in (1, 2):
            cluster.start(f"worker{workers}", list(WORKER))
            log = folder / f"worker{workers}" / "log"
            wait_until(lambda log=log: "ready." in log.read_text(), "the worker")
            run_id = api.trigger(DAG)
            state, tasks = api.finished(DAG, run_id)
            run = next(one for one in api.runs(DAG) if one["dag_run_id"] == run_id)
            took = datetime.fromisoformat(run["end_date"]) - datetime.fromisoformat(run["start_date"])
            ran = [task["duration"] for task in tasks if task["state"] == "success"]
            print(
                f"{workers} workers: {state} in {took.total_seconds():.0f} s; "
                f"{len(ran)} tasks took {sum(ran):.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(Path(scratch))
