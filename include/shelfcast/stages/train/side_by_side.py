"""Run several training jobs in one process, on all its cores."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from shelfcast.core import threads
from shelfcast.engine.run import Run
from shelfcast.forecast.training.fitting import job_model
from shelfcast.forecast.training.jobs import Job, is_model

_HELPERS_PER_GB = 0.8


def side_by_side(
    run: Run, jobs: Sequence[Job], perform: Callable[[Job], None], load: Callable[[], object]
) -> None:
    """Perform the `jobs`, with the thread-safe ones (the trees and the linear model) in parallel.

    The others share global state, such as PyTorch's seed, so they take turns on the main thread. `load`
    fetches the data that the threads will share.
    """
    cores = run.dataset.compute.threads or threads.available()
    threadsafe = [job for job in jobs if is_model(job) and run.dataset.model_entry(job["model"]).threadsafe]
    waiting, own = (
        deque(sorted(threadsafe, key=lambda job: -job["share"])),
        deque(job for job in jobs if job not in threadsafe),
    )
    helpers = min(cores - 1, len(threadsafe), max(len(jobs) - 1, 0))
    if run.partitioned:  # each job holds features of its own, so further cores go to the jobs' threads
        helpers = min(helpers, max(int(run.dataset.compute.memory_gb * _HELPERS_PER_GB), 1))

    def work(*queues: deque[Job]) -> None:
        try:
            with threads.limited(cores // (helpers + 1)):
                for job in itertools.chain(*map(_drained, queues)):
                    perform(job)
        except BaseException:
            waiting.clear()
            own.clear()
            raise

    if helpers:  # loaded before there are threads to race for them
        load(), job_model(run.dataset, threadsafe[0])
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(helpers or 1) as pool:
        started = [pool.submit(work, waiting) for _ in range(helpers)]
        work(own, waiting)
        for one in started:
            one.result()


def _drained(waiting: deque[Job]) -> Iterator[Job]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()
