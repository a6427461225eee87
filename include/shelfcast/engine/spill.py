"""Pass arrays from one task to another through the store: rows by partition, a bounded piece at a time."""

import contextlib
import json
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from shelfcast.core.arrays import Indices
from shelfcast.data.prepare.codes import Rows
from shelfcast.engine.run import SCRATCH, Output, Run

_SPILL = "ingest/spill"
_BUFFERED = 0.05  # the share of a task's memory that rows may take before they are written


def packed(name: str, arrays: Mapping[str, Any]) -> dict[str, bytes]:
    """A scratch file for an `Output`: a line of JSON, then each array or number compressed with LZ4.

    It is several times faster to write and to read than Parquet.
    """
    header, blocks = [], []
    for key, value in arrays.items():
        array = np.asarray(value)
        blocks.append(pa.compress(pa.py_buffer(array.ravel().view(np.uint8)), "lz4", asbytes=True))
        header.append((key, array.dtype.str, array.shape, len(blocks[-1])))
    return {_file(name): b"".join([json.dumps(header).encode(), b"\n", *blocks])}


def unpacked(run: Run, record: str, name: str) -> dict[str, Any]:
    content = run.read_bytes(record, _file(name))
    start, arrays = content.index(b"\n") + 1, {}
    for key, dtype, shape, size in json.loads(content[:start]):
        length = int(np.prod(shape)) * np.dtype(dtype).itemsize
        plain = pa.decompress(memoryview(content)[start : start + size], length, "lz4")
        array = np.frombuffer(plain, dtype).reshape(shape)
        arrays[key], start = array if shape else array.item(), start + size
    return arrays


class Spill:
    """Buffers rows by partition, and writes them to the store whenever the buffer is full.

    Each flush is a record of its own, with one file per kind of rows and partition.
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
        files = dict[str, bytes]()
        for name, parts in self._waiting.items():
            files |= packed(name, {key: np.concatenate([one[key] for one in parts]) for key in parts[0]})
        if files:
            self._run.save(_record(self.flushes), Output(files=files), time.perf_counter())
            self.flushes, self._size = self.flushes + 1, 0
            self._waiting.clear()


@contextlib.contextmanager
def removed_on_failure(run: Run) -> Iterator[None]:
    """Delete the spilled rows if the block fails. The run has no record yet, so nothing else would."""
    try:
        yield
    except BaseException:
        with contextlib.suppress(Exception):  # the store itself may be what failed
            run.store.delete(run.store.keys(f"{run.folder}/{_SPILL}"))
        raise


def spilled(run: Run, flushes: int, kind: str, partition: int) -> Iterator[Rows]:
    """A partition's rows of one kind, in the order in which they were added."""
    name = f"{kind}_{partition}"
    for record in map(_record, range(flushes)):
        if _file(name) in run.record(record)["files"]:
            yield unpacked(run, record, name)


def _record(flush: int) -> str:
    return f"{_SPILL}/{flush:04}"


def _file(name: str) -> str:
    return f"{SCRATCH}{name}.arrays"
