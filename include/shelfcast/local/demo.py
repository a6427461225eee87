"""`shelfcast demo`: one run of the DAG in Airflow, with progress in place of its log."""

import os
import re
import shlex
import subprocess
import sys
import time

from shelfcast.core.config import load_dataset
from shelfcast.local.demo_data import DEMO_FILE, install_demo
from shelfcast.local.project import Project
from shelfcast.store import layout, open_store
from shelfcast.store.export import write_out
from shelfcast.store.publishing import published
from shelfcast.workflows.summary import summarise

_PROGRESS = re.compile(r"\] (.*?)\s+\[shelfcast\.progress\]")


def run_demo(project: Project) -> int:
    started = time.monotonic()

    def say(text: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - started), 60)
        print(f"{minutes}:{seconds:02}  {text}", flush=True)

    say("Setting up Airflow and the till data")
    project.prepare()
    dataset = load_dataset(install_demo(project.datasets))
    dag = f"forecast_{dataset.name}"
    say(f"Running the DAG {dag}")
    with (
        project.log("demo").open("w") as log,
        project.airflow("dags", "test", dag, stdout=subprocess.PIPE) as airflow,
    ):
        for line in airflow.stdout or ():
            log.write(line)
            if progress := _PROGRESS.search(line):
                say(progress[1])
    if airflow.returncode:
        print(f"shelfcast: the DAG failed. {project.log('demo')} says why.", file=sys.stderr)
        return 1
    run, report = published(open_store(dataset.store), dataset.name), project.root / "demo-report.html"
    write_out(report, run.file(layout.REPORT))
    print(f"\n{summarise(run)}")
    print(f"  Airflow log {project.log('demo')}")
    if dataset.orders and (suppliers := run.frame("orders", ["supplier"]).drop_nulls()).height:
        file, largest = project.datasets / DEMO_FILE, suppliers["supplier"].mode().min()
        words = [
            "shelfcast",
            "export",
            os.path.relpath(file),
            "--supplier",
            str(largest),
            "--out",
            "order.xlsx",
        ]
        print(f"\nFor one supplier's order: {shlex.join(words)}", end="")
    print("\n`make up` or `shelfcast up` shows this run in the Airflow UI, under Forecasts.")
    print(f"Open the report in a browser: {report.as_uri()}")
    return 0
