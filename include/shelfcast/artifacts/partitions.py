"""Find a run's partitions: as they were ingested, or as they are forecast after a perimeter narrowed them."""

from collections.abc import Iterator

from shelfcast.artifacts.folders.data import (
    CLASSIFIED,
    INGESTED,
    INGESTION,
    NARROWED,
    NARROWED_CLASSES,
    NARROWING,
    PART_NARROWED,
    PART_NODES,
    ClassFolder,
    NodeFolder,
    Overview,
)
from shelfcast.engine.partition import SHARED, Partition
from shelfcast.engine.run import Run


def final_source(run: Run) -> str:
    """The stage whose folder holds the series that are forecast."""
    return NARROWING if run.dataset.rescoped else INGESTION


def overview(run: Run, source: str | None = None) -> Overview:
    return run.summary(INGESTED if (source or final_source(run)) == INGESTION else NARROWED)


def nodes_in(part: Partition) -> NodeFolder:
    return PART_NODES if part.source == INGESTION else PART_NARROWED


def classes_in(source: str) -> ClassFolder:
    return CLASSIFIED if source == INGESTION else NARROWED_CLASSES


def partition(run: Run, name: str, source: str | None = None) -> Partition:
    """Open a partition by name.

    The run caches the shared partition, or its only one. Others are not cached, so that what they loaded is
    freed once the caller drops them.
    """
    found = Partition(run, name, source or final_source(run))
    if name == SHARED or not run.partitioned:
        found = run.loaded.setdefault(("partition", name, found.source), found)
    return found


def partitions(run: Run, source: str | None = None) -> Iterator[Partition]:
    """Yield the partitions one at a time, with the shared one first."""
    return (partition(run, name, source) for name in overview(run, source)["partitions"])


def series_partitions(run: Run, source: str | None = None) -> Iterator[Partition]:
    """Yield those that hold series: all but the shared one."""
    return (part for part in partitions(run, source) if not part.is_shared)


def ingested_partitions(run: Run) -> Iterator[Partition]:
    """Yield those that hold series, also the ones outside the perimeter."""
    return series_partitions(run, INGESTION)


def shared_partition(run: Run, source: str | None = None) -> Partition | None:
    return partition(run, SHARED, source) if SHARED in overview(run, source)["partitions"] else None


def only_partition(run: Run, source: str | None = None) -> Partition:
    """The single partition of a run that is not partitioned."""
    (found,) = partitions(run, source)
    return found
