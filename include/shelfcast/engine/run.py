"""A run's folder in the store, and the receipt that each task leaves in it.

A *receipt* is a `stage.json` with a summary and the checksums of the files beside it. It is written last, so
work without one counts as not done.
"""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypedDict, TypeVar, cast

from threadpoolctl import threadpool_limits

from shelfcast.core import threads
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.memory import release_freed
from shelfcast.engine.files import File, Folder, Summary, T
from shelfcast.store import Store, layout
from shelfcast.store.connections import Connections, environment_connection

progress = logging.getLogger("shelfcast.progress")
Reference = dict[str, str]  # small enough for XCom
Receipt = dict[str, Any]
Files = dict[File[Any], Any]
Loader = TypeVar("Loader", bound=Callable[..., Any])
RECEIPT = "stage.json"
_LARGE_WORK = 0.5  # seconds of work after which freed memory is worth handing back to the system


class Start(TypedDict):
    """What the engine needs of the summary of a run's first task."""

    inputs: dict[str, str]  # the checksum of each source
    split: list[str]  # the keys by which the run is partitioned


START = Folder[Start]("ingest")


@dataclass(frozen=True)
class Output:
    headline: str = ""  # one line for whoever is watching; a partition's share of a stage has none
    files: Mapping[File[Any], Any] = field(default_factory=dict)  # bytes are stored as they are
    summary: Mapping[str, Any] = field(default_factory=dict)  # goes into the manifest


@dataclass(frozen=True)
class Run:
    dataset: Dataset
    cutoff: str
    id: str
    store: Store
    kind: str = "runs"  # the folder it stands in; only `runs` are ever published
    connections: Connections = environment_connection
    resuming: bool = False  # whether what an interrupted command has finished is left as it is
    loaded: dict[tuple[str, ...], Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def folder(self) -> str:
        return layout.run_folder(self.dataset.name, self.cutoff, self.id, self.kind)

    @property
    def reference(self) -> Reference:
        return {
            "store": self.dataset.store,
            "dataset": self.dataset.name,
            "cutoff": self.cutoff,
            "id": self.id,
            "kind": self.kind,
            "connection": self.dataset.s3_connection or "",
        }

    @property
    def sealed(self) -> bool:
        return self.store.read(layout.manifest(self.folder)) is not None

    @property
    def partitioned(self) -> bool:
        return bool(self.summary(START)["split"])

    def has(self, wanted: Folder[Any] | File[Any]) -> bool:
        if isinstance(wanted, Folder):
            return self._receipt(wanted.path) is not None
        receipt = self._receipt(wanted.folder)
        return receipt is not None and wanted.filename in receipt["files"]

    def summary(self, folder: Folder[Summary]) -> Summary:
        return cast(Summary, dict(self.receipt(folder.path)["summary"]))

    def read(self, file: File[T], columns: list[str] | None = None) -> T:
        """`columns` may be regular expressions, between ^ and $."""
        return file.decode(self.read_bytes(file), columns)

    def read_bytes(self, file: File[Any]) -> bytes:
        return read_file(self.store, self.folder, self.receipt(file.folder), file)

    def members(self, family: File[Any]) -> list[str]:
        """What stands for `{}` in the names of the family's stored files."""
        before, _, after = family.filename.partition("{}")
        names = (one for one in self.receipt(family.folder)["files"] if one.startswith(before))
        return [one.removeprefix(before).removesuffix(after) for one in names if one.endswith(after)]

    def receipt(self, path: str) -> Receipt:
        if (receipt := self._receipt(path)) is None:
            raise UserError(
                f"The {path} stage has left nothing in {self.store.url(self.folder)}. Run it first."
            )
        return receipt

    def _receipt(self, path: str) -> Receipt | None:
        """Read a receipt and cache it, since every read of a file looks its checksum up there."""
        if self.loaded.get(key := (RECEIPT, path)) is None:
            self.loaded[key] = read_receipt(self.store, f"{self.folder}/{path}")
        return cast(Receipt | None, self.loaded[key])

    def save(self, folder: Folder[Any], output: Output, started: float) -> None:
        """Write the files and then their receipt, so that a killed task's files count for nothing."""
        checksums = {}
        for file, value in output.files.items():
            content = value if isinstance(value, bytes) else file.encode(value)
            self.store.write(f"{self.folder}/{folder.path}/{file.filename}", content)
            checksums[file.filename] = layout.checksum(content)
        seconds = round(time.perf_counter() - started, 2)
        ended = datetime.now(UTC).isoformat(timespec="microseconds")
        self.write_receipt(
            folder.path, {"seconds": seconds, "ended": ended, "files": checksums, "summary": output.summary}
        )
        unreported = self.loaded.setdefault(("unreported seconds",), [])
        unreported.append(seconds)
        if output.headline:
            progress.info("%s: %s (%.0f s)", folder.path.partition("/")[0], output.headline, sum(unreported))
            unreported.clear()

    def write_receipt(self, path: str, receipt: Receipt) -> None:
        signed = receipt | {"checksum": layout.checksum(layout.encode(receipt))}
        self.store.write(f"{self.folder}/{path}/{RECEIPT}", layout.encode(signed))
        self.loaded.pop((RECEIPT, path), None)

    def discard(self, keys: list[str]) -> bool:
        """Delete working files, and return whether the store allowed it. A refusal is only a warning."""
        try:
            self.store.delete(keys)
        except UserError as error:
            progress.warning("warning: working files that are no longer needed stay in the store: %s", error)
            return False
        return True

    def perform(self, folder: Folder[Any], work: Callable[[], Output]) -> None:
        """Do the `work` and save it, unless the run is sealed, or is resumed and has done it already."""
        if self.sealed:
            progress.info("%s: already part of a finished run, and left as it is", folder.path)
        elif not (self.resuming and self.has(folder)):
            started = time.perf_counter()
            with threads.limited(self.dataset.compute.threads), _one_blas_thread():
                output = work()
            self.save(folder, output, started)
            if time.perf_counter() - started > _LARGE_WORK:
                del output
                release_freed()  # or each thread would keep its own peak, on top of the next work's


def once(load: Loader) -> Loader:
    """Memoise a loader on its run or partition, so that stages in one process share what it loaded."""

    @functools.wraps(load)
    def remembered(holder: Any, *arguments: Any) -> Any:
        if (key := (load.__qualname__, *arguments)) not in holder.loaded:
            holder.loaded[key] = load(holder, *arguments)
        return holder.loaded[key]

    return cast(Loader, remembered)


def _one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Sums in BLAS depend on its thread count, and its matrices here are too small to gain from more.

    The limit holds for the whole process, so other threads leave it to the main one.
    """
    main = threading.current_thread() is threading.main_thread()
    return threadpool_limits(1, "blas") if main else contextlib.nullcontext()


def read_receipt(store: Store, folder: str) -> Receipt | None:
    key = f"{folder}/{RECEIPT}"
    receipt: Receipt | None = layout.read_json(store, key)
    if receipt is not None and receipt.pop("checksum", None) != layout.checksum(layout.encode(receipt)):
        raise UserError(f"{store.url(key)} is not as it was written. Restore it, or start a new run.")
    return receipt


def read_file(store: Store, run_folder: str, receipt: Receipt, file: File[Any]) -> bytes:
    """A revision reuses the results of the run that it revises, so a file may be in that run's folder."""
    holder = layout.original_folder(run_folder) if receipt.get("inherited") else run_folder
    return layout.read_checked(store, f"{holder}/{file.path}", receipt["files"][file.filename])
