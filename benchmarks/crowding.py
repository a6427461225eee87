"""How LightGBM's training slows down when tasks share a machine, or are given more threads than it has cores.

    python benchmarks/crowding.py

Each case runs as Shelfcast sets LightGBM up, and with the library's own defaults.
"""

import os
import subprocess
import sys
import time

from shelfcast.core.threads import available, configure_libraries, cores

_ROWS, _COLUMNS, _TREES = 60_000, 60, 70  # a job of the preset `fast`
_LONGEST = 60  # seconds


def job(ours: bool) -> None:
    """Say when it is ready, wait for a line, and print the seconds that training took."""
    if ours:
        configure_libraries()
    import numpy as np

    from shelfcast.forecast.models import trees

    trees.import_library()
    rng = np.random.default_rng(0)
    matrix = rng.random((_ROWS, _COLUMNS), np.float32)
    columns = {"data": matrix, "label": rng.poisson(matrix[:, :5].sum(1))}
    parameters = {"objective": "tweedie", "max_bin": 63, "force_col_wise": True, "verbose": -1}
    input("ready\n")
    started, train = time.perf_counter(), trees.train if ours else trees._train
    train(parameters | {"num_threads": available()}, columns, _TREES, _LONGEST)
    print(time.perf_counter() - started)


def slowest(tasks: int, threads: int, ours: bool) -> float:
    command = [sys.executable, __file__, "ours" if ours else "defaults"]
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    children = [subprocess.Popen(command, env=environment, text=True, **pipes) for _ in range(tasks)]
    for child in children:
        child.stdout.readline()
    for child in children:
        print(file=child.stdin, flush=True)
    return max(float(child.communicate()[0]) for child in children)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        job(sys.argv[1] == "ours")
    else:
        for tasks, threads in ((1, cores()), (1, 16 * cores()), (4, cores()), (4, 16 * cores())):
            ours, defaults = (slowest(tasks, threads, one) for one in (True, False))
            print(
                f"{tasks} x {threads} threads: {ours:.1f} s, with the defaults {defaults:.1f} s", flush=True
            )
