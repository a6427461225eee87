"""`shelfcast up`: Airflow's services on loopback, until interrupted."""

import contextlib
import http.client
import json
import os
import socket
import sys
import time
from collections.abc import Callable
from typing import Any

from shelfcast.core.discovery import discover
from shelfcast.core.errors import UserError
from shelfcast.core.threads import cores
from shelfcast.local.demo_data import DEMO_FILE, install_demo
from shelfcast.local.processes import Processes, interrupt_once
from shelfcast.local.project import Project

_HOST = "127.0.0.1"
_PARALLEL_TASKS = 2
_PATIENCE = 180  # seconds for a service to come up


class _ServiceFailed(Exception):
    pass


def serve(project: Project, port: int) -> int:
    _require_free(port)
    print("Starting Airflow...", flush=True)
    project.prepare()
    if (project.datasets / DEMO_FILE).exists() or discover(project.datasets) == ({}, []):
        install_demo(project.datasets)
    datasets, problems = discover(project.datasets)
    dags = sorted(f"forecast_{dataset.name}" for dataset in datasets.values())
    for problem in problems:
        print(f"warning: {problem}", file=sys.stderr)

    interrupt_once()
    services, password = _Services(project, port), project.password()
    try:
        # Tasks report to the API server, so it must be there before the scheduler starts any.
        services.start("api-server", "--host", _HOST, "--port", str(port))
        services.start("dag-processor")
        services.wait_for("api-server", lambda: services.ask("/api/v2/monitor/health"))
        # The scheduler's log server would listen on every interface.
        services.start("scheduler", "--skip-serve-logs")
        token = services.ask("/auth/token", {"username": "admin", "password": password}).get("access_token")
        services.wait_for(
            "dag-processor", lambda: all(services.ask(f"/api/v2/dags/{d}", token=token) for d in dags)
        )
        services.wait_for("scheduler", services.scheduling)
        print(
            f"\nAirflow is ready at http://{_HOST}:{port}\n  Login     admin\n  Password  {password}\n"
            f"  DAGs      {', '.join(dags)}\n  Datasets  {project.datasets}\n\nPress Ctrl-C to stop.",
            flush=True,
        )
        while True:
            services.check()
            time.sleep(1)
    except KeyboardInterrupt:
        return 0
    except _ServiceFailed as error:
        print(
            f"shelfcast: Airflow's {error} is not running. {project.log(str(error))} says why.",
            file=sys.stderr,
        )
        return 1
    finally:
        services.processes.stop()


def _require_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise UserError(
            f"Cannot listen on port {port} ({error}). Choose another: --port N, or make up PORT=N."
        ) from None


class _Services:
    def __init__(self, project: Project, port: int) -> None:
        self.project, self.port = project, port
        self.processes = Processes()

    def start(self, name: str, *arguments: str) -> None:
        address = f"http://{_HOST}:{self.port}"
        settings = {
            "AIRFLOW__API__BASE_URL": address,
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{address}/execution/",
            "AIRFLOW__CORE__PARALLELISM": str(_PARALLEL_TASKS),
            # A worker often sleeps for one heartbeat interval after a task has ended.
            "AIRFLOW__WORKERS__MIN_HEARTBEAT_INTERVAL": "1",
            "AIRFLOW__WORKERS__MAX_FAILED_HEARTBEATS": "15",
            "OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS") or str(max(cores() // _PARALLEL_TASKS, 1)),
        }
        with self.project.log(name).open("w") as log:
            self.processes.started[name] = self.project.airflow(
                name, *arguments, settings=settings, stdout=log, start_new_session=True
            )

    def ask(self, path: str, body: dict[str, str] | None = None, token: str | None = None) -> dict[str, Any]:
        """The API's answer; empty if there is none yet."""
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )
        with contextlib.closing(http.client.HTTPConnection(_HOST, self.port, timeout=30)) as connection:
            try:
                connection.request(
                    "POST" if body else "GET", path, json.dumps(body) if body else None, headers
                )
                response = connection.getresponse()
                return dict(json.load(response)) if response.status < 300 else {}
            except (OSError, http.client.HTTPException):
                return {}

    def scheduling(self) -> bool:
        return bool(self.ask("/api/v2/monitor/health").get("scheduler", {}).get("status") == "healthy")

    def check(self) -> None:
        if name := self.processes.ended():
            raise _ServiceFailed(name)

    def wait_for(self, name: str, ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise _ServiceFailed(name)
            time.sleep(0.5)
