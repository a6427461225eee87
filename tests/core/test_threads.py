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


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pods/a", {"pods/a/cpu.max": "max 100000", "pods/cpu.max": "300000 100000"}, 3),
        (
            "4:cpu,cpuacct:/docker/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        (None, {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert threads.cores(tmp_path) == cores


def test_the_users_own_thread_settings_stand(monkeypatch):
    monkeypatch.setattr("os.environ", own := {"OMP_NUM_THREADS": "3,1", "OMP_WAIT_POLICY": "active"})
    threads.configure_libraries()
    assert own == {"OMP_NUM_THREADS": "3,1", "OMP_WAIT_POLICY": "active", "POLARS_MAX_THREADS": "3"}
    own.clear()
    threads.configure_libraries(5)
    assert own == {
        "OMP_NUM_THREADS": str(threads.cores()),
        "OMP_WAIT_POLICY": "passive",
        "POLARS_MAX_THREADS": "5",
    }
