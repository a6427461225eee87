"""Wall time and peak memory of a command and all the processes it starts."""

import contextlib
import os
import subprocess
import sys
import time
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    processor: float  # seconds

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def measure(*command: object, cap: float | None = None) -> Cost:
    """Memory is the larger of the tree's sampled sum and any one process's own peak.

    A command that takes more than `cap` gigabytes is killed, before it can take the machine down.
    """
    started, peak = time.perf_counter(), 0
    child = psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in [child, *child.children(recursive=True)]))
        if cap and peak > cap * 1e9:
            child.kill()
            sys.exit(f"{' '.join(map(str, command))} took more than {cap:g} GB.")
        time.sleep(min((time.perf_counter() - started) / 50, 0.2))
    if ended[1]:
        sys.exit(f"{' '.join(map(str, command))} failed.")
    return Cost(
        time.perf_counter() - started,
        max(peak, ended[2].ru_maxrss * 1024) / 1e9,
        ended[2].ru_utime + ended[2].ru_stime,
    )
