"""A partition's view of a run: its own files in each stage's folder, and what it has loaded from them.

Runs of the *first release* have no partitions. A what-if must still read them, so they appear here as one
partition with an empty name.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import polars as pl

from shelfcast.engine.run import Output, Run

SHARED = "shared"  # the partition of the nodes whose series lie in several others
INGESTED = "ingest/all"  # the record that lists the partitions, as ingestion made them
Loader = TypeVar("Loader", bound=Callable[..., Any])


@dataclass(frozen=True)
class Partition:
    run: Run
    name: str  # empty in a run of the first release, whose files stand in the stages' own folders
    source: str  # the stage that holds its series and their panel: ingest, or the one that narrowed them
    loaded: dict[tuple[str, ...], Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_shared(self) -> bool:
        return self.name == SHARED

    def folder(self, stage: str) -> str:
        return f"{stage}/{self.name}" if self.name else stage

    def has(self, stage: str, file: str | None = None) -> bool:
        return self.run.has(self.folder(stage), file)

    def summary(self, stage: str) -> dict[str, Any]:
        return self.run.summary(self.folder(stage))

    def read(self, stage: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        return self.run.read(self.folder(stage), name, columns)

    def perform(self, stage: str, work: Callable[[], Output]) -> None:
        self.run.perform(self.folder(stage), work)


def once(load: Loader) -> Loader:
    """Memoise a loader on its run or partition, so that stages in one process share what it loaded."""

    @functools.wraps(load)
    def remembered(holder: Run | Partition, *arguments: Any) -> Any:
        if (key := (load.__qualname__, *arguments)) not in holder.loaded:
            holder.loaded[key] = load(holder, *arguments)
        return holder.loaded[key]

    return cast(Loader, remembered)


def partition_name(number: int) -> str:
    return f"{number:03}"


def final_source(run: Run) -> str:
    """The stage whose folder holds the series that are forecast."""
    if not run.dataset.rescoped:
        return "ingest"
    return "scope" if is_first_release(run) else "narrow"


@once
def is_first_release(run: Run) -> bool:
    return "split" not in run.summary("ingest")


def overview(run: Run, source: str | None = None) -> dict[str, Any]:
    """The summary of all partitions that `write_shared` returned: their names, sizes and closed periods."""
    source = source or final_source(run)
    if is_first_release(run):
        return {"partitions": [""]}
    return run.summary(INGESTED if source == "ingest" else source)


def partition(run: Run, name: str, source: str | None = None) -> Partition:
    """Open a partition by name.

    The run caches the shared partition, or its only one. Others are not cached, so that what they loaded is
    freed once the caller drops them.
    """
    found = Partition(run, name, source or final_source(run))
    if name == SHARED or not run.partitioned:
        found = run.loaded.setdefault(("partition", name, found.source), found)
    return found


def partitions(run: Run, source: str | None = None, shared: bool = True) -> Iterator[Partition]:
    """Yield the partitions one at a time, with the shared one first unless `shared` is false.

    By default they hold the series that are forecast. With the `source` "ingest", they hold all series.
    """
    names = overview(run, source)["partitions"]
    return (partition(run, name, source) for name in names if shared or name != SHARED)


def shared_partition(run: Run, source: str | None = None) -> Partition | None:
    return partition(run, SHARED, source) if SHARED in overview(run, source)["partitions"] else None


def only_partition(run: Run, source: str | None = None) -> Partition:
    """The single partition of a run that is not partitioned."""
    (found,) = partitions(run, source)
    return found
