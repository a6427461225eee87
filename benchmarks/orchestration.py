"""What Airflow adds to a run, and what a second worker gains. Each Celery worker has one slot and one core.

    python benchmarks/orchestration.py SHAPE [--scale FACTOR] [--folder DIR] [--command] [--workers N ...]

It needs Linux, and PostgreSQL and Redis installed, as the system tests do.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path

from generate import SHAPES, write_dataset
from measure import measure

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.servers import wait_until
from tests.system.api import Airflow
from tests.system.cluster import Cluster

DAG = "forecast_benchmark"
WORKER = "airflow", "celery", "worker", "--concurrency", "1", "--skip-serve-logs"
_LONGEST = 6 * 3600  # seconds


def add_worker(cluster: Cluster, number: int) -> None:
    name, core = f"worker{number}", sorted(os.sched_getaffinity(0))[number]
    cluster.start(name, ["taskset", "--cpu-list", str(core), *WORKER])
    wait_until(lambda: "ready." in (cluster.folder / name / "log").read_text(), "the worker")


def timed_run(cluster: Cluster, api: Airflow) -> str:
    run_id = api.trigger(DAG)
    _, tasks = api.finished(DAG, run_id, _LONGEST, pause=10)  # asking more often would slow the run
    # The wait before a retry would count as the run's time.
    if failed := next((t["task_id"] for t in tasks if t["state"] == "failed" or t["try_number"] > 1), None):
        logs = cluster.folder.glob(f"worker*/logs/*/run_id={run_id}/task_id={failed}/**/*.log")
        sys.exit(f"{failed} failed:\n{max(logs, key=os.path.getsize).read_text()[-3000:]}")
    run = next(one for one in api.runs(DAG) if one["dag_run_id"] == run_id)
    took = datetime.fromisoformat(run["end_date"]) - datetime.fromisoformat(run["start_date"])
    ran, seconds = [task for task in tasks if task["state"] == "success"], Counter[str]()
    for task in ran:
        seconds[task["task_id"]] += task["duration"]
    return f"{took.total_seconds():.0f} s; {len(ran)} tasks took {seconds.total():.0f} s\n  " + ", ".join(
        f"{name} {value:.0f}" for name, value in seconds.most_common()
    )


def benchmark(options: argparse.Namespace, folder: Path) -> None:
    with Cluster(folder) as cluster:
        if options.folder:
            shutil.copytree(options.folder, cluster.datasets)
        else:
            write_dataset(cluster.datasets, SHAPES[options.shape].scaled(options.scale))
        file = cluster.datasets / "dataset.yaml"
        file.write_text(f"{file.read_text()}preset: fast\n")
        if options.command:
            cost = measure(sys.executable, "-m", "shelfcast", "run", file, "--store", folder / "store")
            print(f"command line: {cost}", flush=True)
        api = cluster.up(workers=())
        wait_until(lambda: api.status(f"/api/v2/dags/{DAG}") == 200, "the DAG")
        for number in range(max(options.workers)):
            add_worker(cluster, number)
            if number + 1 in options.workers:
                print(f"{number + 1} workers: {timed_run(cluster, api)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shape", choices=SHAPES)
    parser.add_argument("--scale", type=float, default=1, help="times the items")
    parser.add_argument("--folder", type=Path, help="sales that scale.py has kept")
    parser.add_argument("--command", action="store_true", help="also time the command, with all cores")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(parser.parse_args(), Path(scratch))
