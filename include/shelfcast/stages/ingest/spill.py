"""Pass arrays from one task to another through the store: rows by partition, a bounded piece at a time."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from shelfcast.artifacts.folders.data import SPILL
from shelfcast.core.arrays import Indices
from shelfcast.data.prepare.codes import Rows
from shelfcast.engine.run import Files, Output, Run

_BUFFERED = 0.05  # the share of a task's memory that rows may take before they are written


class Spill:
    """Buffers rows by partition, and writes them to the store whenever the buffer is full.

    Each flush is a folder of its own, with one file per kind of rows and partition.
    """

    def __init__(self, run: Run, partitions: int) -> None:
        self.flushes = 0
        self._run, self._partitions, self._size = run, partitions, 0
        self._waiting: dict[str, list[Rows]] = defaultdict(list)

    def add(self, kind: str, homes: Indices, rows: Rows) -> None:
        """`homes` has each row's partition. Within a partition, rows keep their order."""
        order = np.argsort(homes, kind="stable")
        ends = np.searchsorted(homes[order], np.arange(self._partitions + 1, dtype=homes.dtype))
        ordered = {name: column.take(order) for name, column in rows.items()}
        for number in np.flatnonzero(np.diff(ends)):
            own = slice(ends[number], ends[number + 1])
            self._waiting[f"{kind}_{number}"].append({name: one[own] for name, one in ordered.items()})
        self._size += sum(column.nbytes for column in ordered.values())
        if self._size > self._run.dataset.compute.memory_gb * 1e9 * _BUFFERED:
            self.flush()

    def flush(self) -> None:
        files = Files()
        for name, parts in self._waiting.items():
            rows = {key: np.concatenate([one[key] for one in parts]) for key in parts[0]}
            files[SPILL.rows.of(name)] = SPILL.rows.encode(rows)
        if files:
            self._run.save(SPILL / f"{self.flushes:04}", Output(files=files), time.perf_counter())
            self.flushes, self._size = self.flushes + 1, 0
            self._waiting.clear()


@contextlib.contextmanager
def removed_on_failure(run: Run) -> Iterator[None]:
    """Delete the spilled rows if the block fails. The run has no receipt yet, so nothing else would."""
    try:
        yield
    except BaseException:
        with contextlib.suppress(Exception):  # the store itself may be what failed
            run.store.delete(run.store.keys(f"{run.folder}/{SPILL.path}"))
        raise


def spilled(run: Run, flushes: int, kind: str, partition: int) -> Iterator[Rows]:
    """A partition's rows of one kind, in the order in which they were added."""
    files = (SPILL.rows.of(f"{kind}_{partition}") / f"{flush:04}" for flush in range(flushes))
    return (run.read(file) for file in files if run.has(file))
