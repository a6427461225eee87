"""`shelfcast up`, for a module's tests."""

import contextlib
import json
import os
import re
import signal

import psutil

from shelfcast.local.project import BUNDLE
from tests.servers import BIN, free_ports, running, wait_until
from tests.system.api import Airflow

USERS = {"admin": "admin", "editor": "user", "viewer": "viewer"}  # and their roles; every password is "test"


def with_users(project):
    project.home.mkdir()
    roles = ",".join(f"{name}:{role}" for name, role in USERS.items())
    settings = f"[core]\nsimple_auth_manager_users = {roles}\n[api_auth]\njwt_secret = {'test' * 16}\n"
    (project.home / "airflow.cfg").write_text(settings)
    (project.home / "passwords.json").write_text(json.dumps(dict.fromkeys(USERS, "test")))
    return project


@contextlib.contextmanager
def local_airflow(project):
    (port,), log = free_ports(1), project.root / "up.log"
    command = [BIN / "shelfcast", "up", "--project", project.root, "--port", str(port)]
    path = f"{BUNDLE}:{BUNDLE / 'include'}"  # this checkout's code, whichever one is installed
    with running(command, log, signal.SIGTERM, env=os.environ | {"PYTHONPATH": path}) as process:
        wait_until(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, "Airflow")
        ready = re.search(r"ready at (\S+)\s+Login\s+admin\s+Password\s+(\S+)", log.read_text())
        assert ready, log.read_text()
        api = Airflow(ready[1], ready[2])
        api.project, api.process = project, process
        yield api
        services = psutil.Process(process.pid).children(recursive=True)
    assert not [one for one in psutil.wait_procs(services, 10)[1] if one.status() != psutil.STATUS_ZOMBIE]
