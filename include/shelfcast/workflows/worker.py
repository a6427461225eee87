"""The stages as Airflow's tasks call them: with arguments and results that can travel as JSON."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from glob import has_magic
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any, TypedDict

from shelfcast.artifacts.folders.results import APPROVAL
from shelfcast.artifacts.opening import reopen, run_of
from shelfcast.core.config import Dataset
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.periods import label_text, parse_cutoff
from shelfcast.engine.run import Output, Reference, Run, progress
from shelfcast.store import open_store
from shelfcast.store.connections import Connections
from shelfcast.store.publishing import published
from shelfcast.workflows import in_process
from shelfcast.workflows.in_process import implementation
from shelfcast.workflows.order import INGEST_STAGE, Phase, Stage, revision

Json = dict[str, Any]
_MOST_TASKS = 1024  # that Airflow maps, by default


class Batch(TypedDict):
    """What one mapped task of Airflow's does."""

    names: list[str]
    neural: bool


class Handover(TypedDict):
    """What a task that is not mapped passes on to the tasks after it."""

    batches: list[Batch]  # of the mapped phase that comes next
    result: Any  # of the stage's last phase, if this task got that far


def start(
    connections: Connections, settings: Json, cutoff: str | None, as_of: str, run_type: str, kind: str
) -> tuple[Reference, Handover]:
    dataset = Dataset.model_validate(settings)
    read = implementation(INGEST_STAGE, INGEST_STAGE.phases[0])
    time, scheduled = datetime.fromisoformat(as_of), run_type != "manual"
    run: Run = read(dataset, cutoff, time, scheduled, connections, kind, backfill=run_type == "backfill")
    return run.reference, _advance(run, INGEST_STAGE, INGEST_STAGE.phases[1:], None)


def try_plan(connections: Connections, settings: Json, folder: str, plan: str, cutoff: str | None) -> str:
    """Run a what-if, and return its address. `folder` is that of the dataset file.

    The plan's path may not leave its folder, since permission to trigger a DAG is no permission to read every
    file of the worker.
    """
    dataset, name = Dataset.model_validate(settings), PurePosixPath(plan)
    if name.is_absolute() or ".." in name.parts or "://" in plan:
        raise UserError(f"The plan {plan!r} lies outside the dataset's folder. Give a path inside it.")
    own = dataset.plan.path if dataset.plan and dataset.plan.path else ""
    # A file put beside a glob's files could become part of the real plan.
    beside = own.rstrip("/").rpartition("/")[0] if own and not has_magic(own) else folder
    module = import_module("shelfcast.stages.what_if")
    cutoff = cutoff and label_text(parse_cutoff(cutoff), dataset.frequency)
    found = module.what_if(dataset, module.plan_like(dataset, f"{beside}/{name}"), cutoff, connections)
    for level in found.manifest["stages"]["what_if"]["levels"]:
        progress.info(
            "%(level)s: %(uplift)+.1f units on %(published_mean).1f, %(nodes_up)d up, %(nodes_down)d down",
            level,
        )
    return str(found.store.url(found.folder))


def try_discount(connections: Connections, settings: Json, cutoff: str | None, question: Json) -> Json:
    """Returns the answer's `id`, or the `problem` with the question, which is no failure of the task."""
    dataset, module = Dataset.model_validate(settings), import_module("shelfcast.stages.discount")
    store = open_store(dataset.store, dataset.s3_connection, connections)
    cutoff = cutoff and label_text(parse_cutoff(cutoff), dataset.frequency)
    run = run_of(published(store, dataset.name, cutoff), connections)
    try:
        return {"id": module.which_discount(run, module.Question(**question), store).manifest["run_id"]}
    except Unavailable:
        raise
    except UserError as error:
        return {"problem": str(error)}


def republish(connections: Connections, settings: Json, cutoff: str | None) -> Json:
    """Make and publish a revision. Returns the facts for the Asset's event."""
    dataset = Dataset.model_validate(settings)
    cutoff = cutoff and label_text(parse_cutoff(cutoff), dataset.frequency)
    run = import_module("shelfcast.stages.revise").revise(dataset, cutoff, connections)
    return dict(in_process.perform(run, revision(run.dataset)))


def perform_phase(
    connections: Connections,
    reference: Reference,
    stage: Json,
    position: int,
    following: Json | None,
    decision: Json | None,
) -> Handover:
    """Perform the stage's phase at `position`, which is not mapped, and what `_advance` adds to it.

    A person's `decision` on publishing is stored first.
    """
    run, own = reopen(reference, connections), _stage(stage)
    if own.name == "orders" and not run.dataset.orders:  # a run of a past cutoff
        return Handover(batches=[], result=None)
    if decision:
        run.perform(APPROVAL, lambda: Output(summary=decision))
    # With one partition, the mapped phase that begins a stage got no task of its own.
    left_to_it = not run.partitioned and position == 1 and own.phases[0].mapped and not own.phases[0].spread
    phases = own.phases[0 if left_to_it else position :]
    return _advance(run, own, phases, _stage(following) if following else None)


def perform_tasks(
    connections: Connections, reference: Reference, stage: Json, position: int, names: list[str]
) -> None:
    """Perform one batch of a mapped phase's tasks."""
    if names:
        own = _stage(stage)
        implementation(own, own.phases[position]).work(reopen(reference, connections), names)


def _stage(fields: Json) -> Stage:
    return Stage(fields["name"], tuple(Phase(**phase) for phase in fields["phases"]), fields["package"])


def _advance(run: Run, stage: Stage, phases: Sequence[Phase], following: Stage | None) -> Handover:
    """Perform `phases` until one is worth tasks of its own. In a small run that is usually the whole stage,
    since starting a task takes longer than its work would."""
    result = None
    for phase in phases:
        if phase.mapped and (run.partitioned or phase.spread):
            tasks = implementation(stage, phase).tasks(run)
            if run.partitioned or len(tasks) > 1 or any(tasks.values()):
                return Handover(batches=_batches(tasks), result=None)
        result = in_process.perform_phase(run, stage, phase)
    if following and (phase := following.phases[0]).mapped and (run.partitioned or phase.spread):
        tasks = implementation(following, phase).tasks(run)
        # A stage that is only this phase is skipped whole if it has no tasks.
        return Handover(batches=_batches(tasks) if tasks or following.phases[1:] else [], result=result)
    return Handover(batches=[], result=result)


def _batches(tasks: Mapping[str, bool]) -> list[Batch]:
    """Neighbouring tasks share a batch where there are more than Airflow can map. There is always one batch,
    since Airflow skips the rest of a stage after a phase that has none."""
    found = []
    for neural in (False, True):
        names = [name for name, own in tasks.items() if own == neural]
        size = max(-(-len(names) // (_MOST_TASKS // 2 if len(set(tasks.values())) > 1 else _MOST_TASKS)), 1)
        found += [
            Batch(names=names[first : first + size], neural=neural) for first in range(0, len(names), size)
        ]
    return found or [Batch(names=[], neural=False)]
