"""The two kinds of phase in a stage: one for the whole run, and one that is mapped over tasks."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from shelfcast.engine.files import Folder
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run, progress


@dataclass(frozen=True)
class Mapped:
    """A phase with many tasks, which may run on different workers."""

    tasks: Callable[[Run], dict[str, bool]]  # the tasks' names, and whether each needs the neural queue
    work: Callable[[Run, Sequence[str]], None]  # does the named tasks


def whole_run(folder: Folder[Any]) -> Callable[[Callable[[Run], Output]], Callable[[Run], None]]:
    """A phase for the whole run. What it returns is stored in the `folder`."""

    def decorate(work: Callable[[Run], Output]) -> Callable[[Run], None]:
        return functools.wraps(work)(lambda run: run.perform(folder, lambda: work(run)))

    return decorate


def per_partition(
    folder: Folder[Any], parts: Callable[[Run], Iterable[Partition]]
) -> Callable[[Callable[[Partition], Output]], Mapped]:
    """A phase with a task for each of the run's `parts`. Each stores its output beneath the `folder`."""

    def decorate(work: Callable[[Partition], Output]) -> Mapped:
        def perform(run: Run, names: Sequence[str]) -> None:
            for part in (one for one in parts(run) if one.name in names):
                announce(run, folder, part.name)
                part.perform(folder, functools.partial(work, part))

        return Mapped(lambda run: {part.name: False for part in parts(run)}, perform)

    return decorate


def announce(run: Run, folder: Folder[Any], name: str) -> None:
    if run.partitioned:
        progress.info("%s: partition %s", folder.path, name)
