"""Stop the services that a command has started, with everything that they have started in turn."""

import contextlib
import os
import signal
import subprocess
import time

import psutil

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_GRACE = 15  # seconds for a service to end by itself


def interrupt_once() -> None:
    """The first signal to stop raises KeyboardInterrupt. Another would cut the clean-up short."""

    def interrupt(*_: object) -> None:
        _ignore_signals()
        raise KeyboardInterrupt

    for number in _SIGNALS:
        signal.signal(number, interrupt)


def _ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


class Processes:
    def __init__(self) -> None:
        self.started: dict[str, subprocess.Popen[str]] = {}  # by name; each leads a process group
        self._descendants: set[psutil.Process] = set()

    def ended(self) -> str | None:
        """The name of a service that has ended, if any has. Call it often."""
        self._note_descendants()
        return next((name for name, process in self.started.items() if process.poll() is not None), None)

    def stop(self) -> None:
        """In reverse order, so that running tasks can still report to the API server."""
        _ignore_signals()
        for process in reversed(self.started.values()):
            self._note_descendants()
            deadline = time.monotonic() + _GRACE
            _signal_group(process, signal.SIGTERM)
            while process.poll() is None and time.monotonic() < deadline:
                self._note_descendants()
                time.sleep(0.1)
            _signal_group(process, signal.SIGKILL)
            process.wait()
        self._note_descendants()
        for one in self._descendants:
            with contextlib.suppress(psutil.Error):  # psutil refuses if the id is now another process's
                one.kill()

    def _note_descendants(self) -> None:
        """Tasks have process groups of their own, and cannot be traced to us once their parent has ended."""
        roots = [psutil.Process(one.pid) for one in self.started.values() if one.poll() is None]
        found = set[psutil.Process]()
        for one in (*roots, *self._descendants):
            with contextlib.suppress(psutil.Error):
                if one not in found and one.is_running():
                    found |= {one, *one.children(recursive=True)}
        self._descendants = found


def _signal_group(process: "subprocess.Popen[str]", number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        os.killpg(process.pid, number)
