"""Run all training jobs in one process, on all its cores."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from shelfcast.core import threads
from shelfcast.core.catalog import MODELS
from shelfcast.runtime.loaders import load_segments
from shelfcast.runtime.run import Run
from shelfcast.runtime.training.jobs import Job, jobs
from shelfcast.stages.train import job_model, job_panel, train


def train_all(run: Run) -> None:
    """The trees and the linear model run side by side. The others share global state, such as PyTorch's
    seed, so they take turns on the main thread."""
    planned, cores = jobs(run), run.dataset.compute.threads or threads.available()
    threadsafe = [job for job in planned if job["model"] in MODELS and MODELS[job["model"]].threadsafe]
    waiting, own = (
        deque(sorted(threadsafe, key=lambda job: -job["share"])),
        deque(job for job in planned if job not in threadsafe),
    )
    helpers = min(cores - 1, len(threadsafe))

    def work(*queues: deque[Job]) -> None:
        try:
            with threads.limited(cores // (helpers + 1)):
                for job in itertools.chain(*map(_drained, queues)):
                    train(run, job)
        except BaseException:
            waiting.clear()
            own.clear()
            raise

    if helpers:  # loaded before there are threads to race for them
        job_panel(run, threadsafe[0]), load_segments(run), job_model(run, threadsafe[0])
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(helpers or 1) as pool:
        started = [pool.submit(work, waiting) for _ in range(helpers)]
        work(own, waiting)
        for one in started:
            one.result()


def _drained(waiting: deque[Job]) -> Iterator[Job]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()
