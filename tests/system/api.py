"""Airflow's REST API."""

import json
import time
import urllib.error
import urllib.request
from urllib.parse import quote

from tests.servers import wait_until


class Airflow:
    def __init__(self, address, password=None, username="admin"):
        self.address, self.token, self.password = address, None, password
        if password:
            self.token = self.request("/auth/token", {"username": username, "password": password})[
                "access_token"
            ]

    def open(self, path, body=None, method=None):
        headers = {"Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(
            self.address + path, body and json.dumps(body).encode(), headers, method=method
        )
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)

    def request(self, *arguments):
        with self.open(*arguments) as response:
            return json.load(response)

    def status(self, path):
        try:
            with self.open(path) as response:
                return response.status
        except urllib.error.HTTPError as error:
            return error.code
        except OSError:
            return None

    def __call__(self, path, *arguments):
        return self.request(f"/api/v2{path}", *arguments)

    def unpause(self, dag):
        self(f"/dags/{dag}", {"is_paused": False}, "PATCH")

    def trigger(self, dag, logical_date=None, **form):
        self.unpause(dag)
        return self(f"/dags/{dag}/dagRuns", {"logical_date": logical_date, "conf": form})["dag_run_id"]

    def runs(self, dag):
        return self(f"/dags/{dag}/dagRuns")["dag_runs"]

    def tasks(self, dag, run_id):
        found, path = [], f"/dags/{dag}/dagRuns/{quote(run_id)}/taskInstances?order_by=id&limit=100"
        while True:
            page = self(f"{path}&offset={len(found)}")
            found += page["task_instances"]
            if len(found) >= page["total_entries"]:
                return found

    def finished(self, dag, run_id, seconds=600, pause=0.7):
        """The run's state and its task instances, once it has ended."""

        def ended():
            time.sleep(pause)
            state = self(f"/dags/{dag}/dagRuns/{quote(run_id)}")["state"]
            return state in ("success", "failed") and state

        return wait_until(ended, f"{dag} to end", seconds), self.tasks(dag, run_id)
