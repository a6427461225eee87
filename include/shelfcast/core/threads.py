"""How many cores the current work may use, and a thread-pool map that uses them.

Threads are enough because NumPy and SciPy release the GIL.
"""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available() -> int:
    if limit := _limit.get():
        return limit
    if (stated := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(stated):
        return int(stated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
