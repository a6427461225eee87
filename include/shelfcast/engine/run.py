"""A run's folder in the store, and the record that each stage leaves in it.

A *record* is a `stage.json` with the checksums of the files beside it and a summary. The `stage` argument of
the methods here is the folder of a record, such as "validate" or "combine/003".
"""

import contextlib
import io
import json
import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self, cast

import polars as pl
from threadpoolctl import threadpool_limits

from shelfcast.core import threads
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.memory import release_freed
from shelfcast.store import Store, layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.publishing import Publication

progress = logging.getLogger("shelfcast.progress")
Reference = dict[str, str]  # small enough for XCom
_LARGE_WORK = 0.5  # seconds
RECORD = "stage.json"
SCRATCH = "scratch/"  # before the name of a file that is deleted once the run is finished


@dataclass(frozen=True)
class Output:
    headline: str = ""  # one line for whoever is watching; a partition's share of a stage has none
    files: Mapping[str, Any] = field(default_factory=dict)  # frames become Parquet; all but bytes, JSON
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

    @classmethod
    def open(cls, reference: Reference, connections: Connections = environment_connection) -> Self:
        """Open a stored run with the settings it began with, even if the dataset file has changed since."""
        store = open_store(reference["store"], reference["connection"], connections)
        place = reference["dataset"], reference["cutoff"], reference["id"], reference["kind"]
        return cls._in_store(store, connections, *place)

    @classmethod
    def of(cls, finished: Publication, connections: Connections = environment_connection) -> Self:
        """Open a finished forecast, with the settings that it ran with."""
        place = (finished.manifest[name] for name in ("dataset", "cutoff", "run_id"))
        return cls._in_store(finished.store, connections, *place)

    @classmethod
    def _in_store(
        cls, store: Store, connections: Connections, name: str, cutoff: str, run_id: str, kind: str = "runs"
    ) -> Self:
        folder = layout.run_folder(name, cutoff, run_id, kind)
        if (record := _read_record(store, f"{folder}/ingest")) is None:
            raise UserError(
                f"This machine finds no run at {store.url(folder)}. All workers must share one store: "
                "set `store` to an s3:// address or a shared folder."
            )
        settings = _read_file(store, folder, record, "ingest", "settings.json")
        stored = json.loads(settings)
        if stored.get("orders"):  # a release without these two settings ordered in this way
            stored["orders"] = {"unmet": "waits", "uncounted": "empty"} | stored["orders"]
        if "sudden_changes" not in stored["rules"]:  # its models knew only a country's national holidays
            stored["holidays"] = [one if "-" in one else f"{one}-" for one in stored.get("holidays", [])]
        dataset = Dataset.model_validate(stored)
        return cls(dataset, cutoff, run_id, store, kind, connections)

    @property
    def sealed(self) -> bool:
        return self.store.read(layout.manifest(self.folder)) is not None

    @property
    def partitioned(self) -> bool:
        return bool(self.summary("ingest").get("split"))

    def record(self, stage: str) -> dict[str, Any]:
        if (record := self._record(stage)) is None:
            raise UserError(
                f"The {stage} stage has left nothing in {self.store.url(self.folder)}. Run it first."
            )
        return record

    def has(self, stage: str, file: str | None = None) -> bool:
        """Whether the record, and the `file` in it, exist. Runs of earlier releases lack some of them."""
        record = self._record(stage)
        return record is not None and (file is None or file in record["files"])

    def _record(self, stage: str) -> dict[str, Any] | None:
        """Read a record and cache it, since every read of a file looks its checksum up there."""
        if self.loaded.get(key := (RECORD, stage)) is None:
            self.loaded[key] = _read_record(self.store, f"{self.folder}/{stage}")
        return cast(dict[str, Any] | None, self.loaded[key])

    def summary(self, stage: str) -> dict[str, Any]:
        return dict(self.record(stage)["summary"])

    def read(self, stage: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        """`columns` may be regular expressions, between ^ and $."""
        content = io.BytesIO(self.read_bytes(stage, f"{name}.parquet"))
        return pl.scan_parquet(content).select(columns).collect() if columns else pl.read_parquet(content)

    def read_json(self, stage: str, name: str) -> Any:
        return json.loads(self.read_bytes(stage, f"{name}.json"))

    def read_bytes(self, stage: str, file: str) -> bytes:
        return _read_file(self.store, self.folder, self.record(stage), stage, file)

    def save(self, stage: str, output: Output, started: float) -> None:
        """Write the files and then their record, so that a killed task's files count for nothing."""
        checksums = {}
        for name, value in output.files.items():
            if isinstance(value, pl.DataFrame):
                file, content = f"{name}.parquet", as_parquet(value)
            elif isinstance(value, bytes):
                file, content = name, value
            else:
                file, content = f"{name}.json", layout.encode(value)
            self.store.write(f"{self.folder}/{stage}/{file}", content)
            checksums[file] = layout.checksum(content)
        seconds = round(time.perf_counter() - started, 2)
        ended = datetime.now(UTC).isoformat(timespec="microseconds")
        self.write_record(
            stage, {"seconds": seconds, "ended": ended, "files": checksums, "summary": output.summary}
        )
        unreported = self.loaded.setdefault(("unreported seconds",), [])
        unreported.append(seconds)
        if output.headline:
            progress.info("%s: %s (%.0f s)", stage.partition("/")[0], output.headline, sum(unreported))
            unreported.clear()

    def write_record(self, stage: str, record: dict[str, Any]) -> None:
        signed = record | {"checksum": layout.checksum(layout.encode(record))}
        self.store.write(f"{self.folder}/{stage}/{RECORD}", layout.encode(signed))
        self.loaded.pop((RECORD, stage), None)

    def discard(self, keys: list[str]) -> bool:
        """Delete working files, and return whether the store allowed it. A refusal is only a warning."""
        try:
            self.store.delete(keys)
        except UserError as error:
            progress.warning("warning: working files that are no longer needed stay in the store: %s", error)
            return False
        return True

    def perform(self, stage: str, work: Callable[[], Output]) -> None:
        """Do the `work` and save it, unless the run is sealed, or is resumed and already has this record."""
        if self.sealed:
            progress.info("%s: already part of a finished run, and left as it is", stage)
        elif not (self.resuming and self.has(stage)):
            started = time.perf_counter()
            with threads.limited(self.dataset.compute.threads), _one_blas_thread():
                output = work()
            self.save(stage, output, started)
            if time.perf_counter() - started > _LARGE_WORK:
                del output
                release_freed()  # or each thread would keep its own peak, on top of the next work's


def _one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Sums in BLAS depend on its thread count, and its matrices here are too small to gain from more.

    The limit holds for the whole process, so other threads leave it to the main one.
    """
    main = threading.current_thread() is threading.main_thread()
    return threadpool_limits(1, "blas") if main else contextlib.nullcontext()


def _read_record(store: Store, folder: str) -> dict[str, Any] | None:
    key = f"{folder}/{RECORD}"
    record: dict[str, Any] | None = layout.read_json(store, key)
    if record is not None and record.pop("checksum", None) != layout.checksum(layout.encode(record)):
        raise UserError(f"{store.url(key)} is not as it was written. Restore it, or start a new run.")
    return record


def _read_file(store: Store, folder: str, record: dict[str, Any], stage: str, file: str) -> bytes:
    """The files of a revision's inherited records are in the folder of its original run."""
    holder = layout.original_folder(folder) if record.get("inherited") else folder
    return layout.read_checked(store, f"{holder}/{stage}/{file}", record["files"][file])


def as_parquet(frame: pl.DataFrame) -> bytes:
    # Row groups go by size, since a row of the panel holds whole histories and the writer buffers several.
    buffer, rows = io.BytesIO(), max(int(20_000_000 * frame.height / max(frame.estimated_size(), 1)), 1)
    frame.write_parquet(
        buffer, statistics=not any(kind.is_nested() for kind in frame.dtypes), row_group_size=rows
    )
    return buffer.getvalue()
