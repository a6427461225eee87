"""An Airflow as its makers ship it, to which the wheel of shelfcast-airflow is added as the manual says."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from tests.servers import BIN, free_ports, running, wait_until
from tests.system.api import Airflow

ROOT = Path(__file__).parents[2]
PACKAGES = "apache-airflow[amazon,cncf-kubernetes]==3.3.1", "pandas", "polars"
# What Airflow 3.3.1 pins of the packages that matter here. AIRFLOW_CONSTRAINTS may name its whole file.
PINNED = {
    "apache-airflow-providers-amazon": "9.34.0",
    "apache-airflow-providers-cncf-kubernetes": "10.21.0",
    "apache-airflow-providers-standard": "1.17.0",
    "boto3": "1.43.56",
    "croniter": "6.2.4",
    "fastapi": "0.136.3",
    "pandas": "3.0.5",
    "polars": "1.43.2",
    "pydantic": "2.13.4",
    "sqlalchemy": "2.0.51",
}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Stock:
    def __init__(self, folder):
        self.python, self.home, self.datasets = (
            folder / "env/bin/python",
            folder / "home",
            folder / "datasets",
        )
        (pinned := folder / "pinned.txt").write_text("".join(f"{n}=={v}\n" for n, v in PINNED.items()))
        constraints = "--constraint", os.environ.get("AIRFLOW_CONSTRAINTS") or pinned
        run(os.environ.get("AIRFLOW_PYTHON") or sys.executable, "-m", "venv", "--without-pip", folder / "env")
        self.pip("install", *constraints, *PACKAGES)
        self.before = set(self.pip("freeze").splitlines())

        source = ROOT / "packaging" / "airflow"
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
        self.pip("install", *constraints, *folder.glob("*.whl"))
        (bundled,) = folder.glob("env/lib/*/site-packages/shelfcast/bundled")
        shutil.copytree(bundled, self.home)

    def pip(self, command, *arguments):
        environment = os.environ | {"UV_NATIVE_TLS": "true"}
        return run(BIN / "uv", "pip", command, "--python", self.python, *arguments, env=environment)

    @property
    def environment(self):
        inherited = {n: v for n, v in os.environ.items() if not n.startswith(("AIRFLOW", "PYTHON"))}
        return inherited | {
            "PATH": f"{self.python.parent}:{os.environ['PATH']}",
            "AIRFLOW_HOME": str(self.home),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__PARALLELISM": "1",  # its database is SQLite
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(self.home / "passwords.json"),
            "AIRFLOW__WORKERS__MIN_HEARTBEAT_INTERVAL": "1",  # as the manual advises
            "AIRFLOW__WORKERS__MAX_FAILED_HEARTBEATS": "15",
            "AWS_SECRET_ACCESS_KEY": "wrong",  # so that only a connection opens the store
            "SHELFCAST_DATASETS": str(self.datasets),
        }

    @contextlib.contextmanager
    def up(self):
        (port,), airflow = free_ports(1), (self.python, "-m", "airflow")
        address = f"http://127.0.0.1:{port}"
        environment = self.environment | {"AIRFLOW__API__BASE_URL": address}
        (self.home / "passwords.json").write_text(json.dumps({"admin": "test"}))
        run(*airflow, "db", "migrate", env=environment)
        run(*airflow, "dags", "reserialize", env=environment)
        with contextlib.ExitStack() as stack:

            def start(name, *flags):
                command, log = [*airflow, name, *flags], self.home / f"{name}.log"
                stack.enter_context(running(command, log, signal.SIGKILL, env=environment, cwd=self.home))

            start("api-server", "--host", "127.0.0.1", "--port", str(port))
            wait_until(lambda: Airflow(address).status("/api/v2/monitor/health") == 200, "the API")
            start("scheduler", "--skip-serve-logs")
            yield Airflow(address, "test")
