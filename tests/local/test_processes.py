import signal
import sys

import psutil
import pytest

from tests.servers import running, wait_until

# A service that is slow to stop, and whose task has a session of its own.
SERVICE = """
import signal, subprocess, sys, time
def stop(*_):
    print("stopping", flush=True)
    time.sleep(1.5)
    sys.exit()
signal.signal(signal.SIGTERM, stop)
subprocess.Popen(["sleep", "600"], start_new_session=True)
print("serving", flush=True)
time.sleep(600)
"""
COMMAND = """
import subprocess, sys, time
from shelfcast.local.processes import Processes, interrupt_once
interrupt_once()
processes, service = Processes(), [sys.executable, "-c", sys.argv[1]]
try:
    for name in "ab":
        processes.started[name] = subprocess.Popen(service, start_new_session=True)
    while not processes.ended():
        time.sleep(0.1)
except KeyboardInterrupt:
    pass
finally:
    processes.stop()
"""


@pytest.mark.parametrize("second", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_second_signal_leaves_no_service_and_no_task_running(tmp_path, second):
    log = tmp_path / "log"
    with running([sys.executable, "-c", COMMAND, SERVICE], log) as command:
        wait_until(lambda: log.read_text().count("serving") == 2, "the services")
        started = psutil.Process(command.pid).children(recursive=True)
        command.terminate()
        wait_until(lambda: "stopping" in log.read_text(), "the shutdown")
        command.send_signal(second)
        assert command.wait(120) == 0
    left = [one for one in psutil.wait_procs(started, 2)[1] if one.status() != psutil.STATUS_ZOMBIE]
    for one in left:
        one.kill()
    assert (len(started), left) == (4, [])
