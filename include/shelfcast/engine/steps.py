"""The two kinds of step that a stage is made of: one for the whole run, and one that is mapped over tasks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from shelfcast.engine.partition import Partition, partition, partitions
from shelfcast.engine.run import Output, Run, progress


@dataclass(frozen=True)
class Mapped:
    """A step with many tasks, which may run on different workers."""

    tasks: Callable[[Run], dict[str, bool]]  # the tasks' names, and whether each needs the neural queue
    work: Callable[[Run, Sequence[str]], None]  # does the named tasks


def recorded(record: str) -> Callable[[Callable[[Run], Output]], Callable[[Run], None]]:
    """A step for the whole run. What it returns is stored in the folder `record`."""

    def decorate(work: Callable[[Run], Output]) -> Callable[[Run], None]:
        return functools.wraps(work)(lambda run: run.perform(record, lambda: work(run)))

    return decorate


def per_partition(
    record: str, source: str | None = None, shared: bool = True
) -> Callable[[Callable[[Partition], Output]], Mapped]:
    """A step with a task for each of the `partitions`. Each stores its output beneath the folder `record`."""

    def tasks(run: Run) -> dict[str, bool]:
        return {part.name: False for part in partitions(run, source, shared)}

    def decorate(work: Callable[[Partition], Output]) -> Mapped:
        def perform(run: Run, names: Sequence[str]) -> None:
            for name in names:
                announce(run, record, name)
                part = partition(run, name, source)
                part.perform(record, functools.partial(work, part))

        return Mapped(tasks, perform)

    return decorate


def announce(run: Run, stage: str, name: str) -> None:
    if run.partitioned:
        progress.info("%s: partition %s", stage, name)
