"""The deployment of docker-compose.yaml, as processes on loopback."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import psutil
import yaml

from tests import servers
from tests.system.api import Airflow

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yaml").read_text())
# So that a test need not wait five minutes to find a worker dead.
IMPATIENT = {
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "20",
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT_DETECTION_INTERVAL": "3",
}


def make_secrets(folder):
    subprocess.run(["make", "--file", ROOT / "Makefile", ".env"], cwd=folder, check=True, capture_output=True)
    return dict(line.split("=", 1) for line in (folder / ".env").read_text().split())


class Cluster(contextlib.ExitStack):
    """Each service has a folder of its own, so that they share only what the containers would."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.secrets, self.running, self.processes = folder, make_secrets(folder), {}, {}
        self.datasets, (port, *self._s3_ports) = folder / "datasets", servers.free_ports(9)
        self.address, self.endpoint = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{self._s3_ports[0]}"
        self.keys = self.secrets["S3_ACCESS_KEY"], self.secrets["S3_SECRET_KEY"]
        self._places = {
            "api-server:8080": f"127.0.0.1:{port}",
            "8080": str(port),
            "0.0.0.0": "127.0.0.1",
            "http://s3:8333": self.endpoint,
            "/opt/shelfcast": str(ROOT),
            "/opt/datasets": str(self.datasets),
        }

    def up(self, workers=("worker", "gpu-worker")):
        database = self.enter_context(servers.postgres(self.secrets["POSTGRES_PASSWORD"], "airflow"))
        broker = self.enter_context(servers.redis(self.folder, self.secrets["REDIS_PASSWORD"]))
        self._places |= {"postgres:5432": f"127.0.0.1:{database}", "redis:6379": f"127.0.0.1:{broker}"}
        self.start("s3")
        self.run("setup", *self._command("setup"))
        for service in ("api-server", "dag-processor", *workers):
            self.start(service)
        servers.wait_until(lambda: Airflow(self.address).status("/api/v2/monitor/health") == 200, "the API")
        self.start("scheduler")
        return Airflow(self.address, self.secrets["ADMIN_PASSWORD"])

    def start(self, name, command=None):
        """`name` is a service, and may end in a number to tell copies apart."""
        folder, service = self.folder / name, name.rstrip("0123456789") if name != "s3" else name
        folder.mkdir(exist_ok=True)
        self.running[name] = stack = self.enter_context(contextlib.ExitStack())
        if name == "s3":
            stack.enter_context(servers.seaweedfs(folder, "shelfcast", self._s3_ports, self.keys))
            return
        command = command or self._command(service)
        command += ["--celery-hostname", name] * ("worker" in name)  # containers have host names of their own
        options = {"cwd": folder, "env": self._environment(service, folder)}
        self.processes[name] = stack.enter_context(servers.running(command, folder / "log", **options))
        stack.callback(_kill_descendants, self.processes[name].pid)

    def kill(self, name):
        self.running[name].close()

    def run(self, service, *command):
        folder = self.folder / service
        folder.mkdir(exist_ok=True)
        done = subprocess.run(
            command, cwd=folder, env=self._environment(service, folder), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def _command(self, service):
        return [self._local(word) for word in COMPOSE["services"][service]["command"]]

    def _environment(self, service, folder):
        stated = {
            name: self._local(value) for name, value in COMPOSE["services"][service]["environment"].items()
        }
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("AIRFLOW")}
        own = {
            "AIRFLOW_HOME": str(folder),
            "TMPDIR": str(folder),
            "PATH": f"{servers.BIN}:{os.environ['PATH']}",
        }
        return inherited | stated | own | IMPATIENT | {"AIRFLOW__API__BASE_URL": self.address}

    def _local(self, text):
        text = re.sub("|".join(map(re.escape, self._places)), lambda found: self._places[found[0]], text)
        return re.sub(
            r"\$\$|\$\{(\w+)[^}]*\}", lambda found: self.secrets[found[1]] if found[1] else "$", text
        )


def _kill_descendants(pid):
    """Tasks run in sessions of their own, and would outlive their worker's process group."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        process.send_signal(signal.SIGSTOP)
        for child in process.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
