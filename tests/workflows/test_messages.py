import json
import subprocess
import sys

import psutil
import pytest

from shelfcast.core.errors import Held, Unavailable, UserError
from shelfcast.workflows import messages, worker
from tests.servers import wait_until

# A stage that never ends, which prints its process id once it has begun.
STUCK = """
import os, sys, time
from shelfcast.workflows import messages
messages.answer = lambda *_: print(os.getpid(), flush=True) or time.sleep(600)
messages.answer_outside_airflow("", float(sys.argv[1]))
"""


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(messages, "configure_libraries", lambda threads: None)


def ask(request):
    return messages.result(json.loads(messages.answer(request, lambda name: None)))


@pytest.mark.parametrize("kind", [Held, Unavailable, UserError])
def test_an_error_keeps_its_kind(monkeypatch, kind):
    def fail(connections, text):
        raise type("Special", (kind,), {})(text)

    monkeypatch.setattr(worker, "start", fail)
    with pytest.raises(UserError, match="Mend it") as raised:
        ask(messages.request("start", {"text": "Mend it."}, None))
    assert raised.type is kind


def test_another_version_is_refused():
    with pytest.raises(UserError, match=r"Airflow has Shelfcast 0\.0\.1.*same version"):
        ask(json.dumps(json.loads(messages.request("start", {}, None)) | {"version": "0.0.1"}))


def test_the_interpreter_ends_when_its_time_is_up():
    done = subprocess.run([sys.executable, "-c", STUCK, "0.1"], capture_output=True, timeout=300)
    assert (done.returncode, done.stderr) == (1, b"")


def test_the_interpreter_ends_with_its_task():
    task = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1], '600'])"
    with subprocess.Popen([sys.executable, "-c", task, STUCK], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, "its end", 60)
