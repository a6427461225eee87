"""A partition's view of a run: its own subfolder of each stage's folder, and what it has loaded."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from shelfcast.engine.files import File, Folder, Summary, T
from shelfcast.engine.run import Output, Run

SHARED = "shared"  # the partition of what spans several others


@dataclass(frozen=True)
class Partition:
    run: Run
    name: str
    source: str  # the stage that divided the run into partitions
    loaded: dict[tuple[str, ...], Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_shared(self) -> bool:
        return self.name == SHARED

    def has(self, wanted: Folder[Any] | File[Any]) -> bool:
        return self.run.has(wanted / self.name)

    def summary(self, folder: Folder[Summary]) -> Summary:
        return self.run.summary(folder / self.name)

    def read(self, file: File[T], columns: list[str] | None = None) -> T:
        return self.run.read(file / self.name, columns)

    def perform(self, folder: Folder[Any], work: Callable[[], Output]) -> None:
        self.run.perform(folder / self.name, work)


def partition_name(number: int) -> str:
    return f"{number:03}"
