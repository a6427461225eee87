"""How many cores the current work may use, and a thread-pool map that uses them.

Threads are enough because NumPy and SciPy release the GIL.
"""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available() -> int:
    if limit := _limit.get():
        return limit
    # OpenMP allows a list, whose further numbers are for nested loops.
    if (stated := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()).isdigit() and int(stated):
        return int(stated)
    return cores()


@functools.cache
def cores() -> int:
    """Those that this process may run on, or fewer if a container's CPU quota pays for fewer."""
    import joblib  # it loads NumPy, which DAG parsing does without

    return int(joblib.cpu_count())


def configure_libraries(threads: int | None = None) -> None:
    """Call this before the numeric libraries are imported, since they size their thread pools only then."""
    # By default a waiting OpenMP thread spins. On a shared machine it then takes the core from the very
    # thread that it waits for.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ["OMP_NUM_THREADS"] = str(cores())
        if "OPENBLAS_NUM_THREADS" not in os.environ:
            from threadpoolctl import threadpool_limits

            threadpool_limits(cores(), "blas")  # counting the cores loaded NumPy, too early for the variable
    if threads:
        os.environ["POLARS_MAX_THREADS"] = str(threads)
    os.environ.setdefault("POLARS_MAX_THREADS", str(available()))


@contextlib.contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Limit the threads inside the block, unless an outer block has set a limit already."""
    token = _limit.set(_limit.get() or threads)
    try:
        yield
    finally:
        _limit.reset(token)


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The results in order. After a failure or an interrupt, only the items under way are finished."""
    items, threads = list(items), available()
    if (workers := min(threads, len(items))) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=_limit.set, initargs=(threads // workers,))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel_lazily(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `in_parallel`, for items too large to hold all at once. It keeps only a few under way."""
    if (workers := available()) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers, initializer=_limit.set, initargs=(1,)) as pool:
        waiting = deque[Future[R]]()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        yield from (one.result() for one in waiting)
