import os
import subprocess
import sys
import threading

import pytest

from shelfcast.core import threads


def test_items_run_side_by_side_and_share_the_cores():
    together = threading.Barrier(2, timeout=60)

    def work(item):
        together.wait()
        return item, threads.available()

    with threads.limited(4):
        assert threads.in_parallel(work, "ab") == [("a", 2), ("b", 2)]


def test_the_outer_limit_holds_and_a_failure_comes_through():
    with threads.limited(2), threads.limited(8):
        assert threads.available() == 2
        with pytest.raises(ZeroDivisionError):
            threads.in_parallel(lambda n: 1 / n, [1, 0, 2])


def test_a_quota_also_limits_numpy_which_is_loaded_to_count_the_cores():
    script = (
        "import os; from shelfcast.core import threads; threads.configure_libraries();"
        "import numpy, threadpoolctl as t; pools = [one['num_threads'] for one in t.threadpool_info()];"
        "print(os.environ['OMP_NUM_THREADS'], os.environ['POLARS_MAX_THREADS'], max(pools, default=1))"
    )
    unset = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    quota = {"LOKY_MAX_CPU_COUNT": "1"}  # joblib treats it like a container's
    assert subprocess.check_output([sys.executable, "-c", script], env=unset | quota).split() == 3 * [b"1"]


def test_the_users_own_thread_settings_stand(monkeypatch):
    cores = threads.cores()
    monkeypatch.setattr("os.environ", own := {"OMP_NUM_THREADS": "3,1", "OMP_WAIT_POLICY": "active"})
    threads.configure_libraries()
    assert own == {"OMP_NUM_THREADS": "3,1", "OMP_WAIT_POLICY": "active", "POLARS_MAX_THREADS": "3"}
    own.clear()
    own["OPENBLAS_NUM_THREADS"] = "1"
    threads.configure_libraries(5)
    assert own == {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": str(cores),
        "OMP_WAIT_POLICY": "passive",
        "POLARS_MAX_THREADS": "5",
    }
