"""A workflow as a chain of Airflow tasks, with a box for each stage. Call `chain_stages` inside a DAG.

Each task hands the next mapped step its batches. A task may also do the rest of its stage itself and hand
over none, as it does in a small run. Airflow then skips the stage's other tasks.
"""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from airflow.sdk import TaskGroup, get_current_context, task

from shelfcast.airflow.pages import FIRST_TASK, RUN_KEY
from shelfcast.airflow.tasks import call, local_time
from shelfcast.core.config import Dataset
from shelfcast.workflows.order import INGEST, Stage, Step, workflow

Hooks = Mapping[str, Callable[[Any], None]]  # by stage: what to do with the result of its last step


def chain_stages(file: Path, dataset: Dataset, kind: str, hooks: Hooks | None = None, **last: Any) -> Any:
    """Add the workflow's tasks to the current DAG. The final task gets `last`, and is returned."""
    stages, before = workflow(dataset, kind), list[Any]()
    for stage, following in zip(stages, [*stages[1:], None], strict=True):
        first = next((step for step in stage.steps if not step.mapped), None)
        with TaskGroup(stage.name) if len(stage.steps) > 1 else contextlib.nullcontext():
            for step in stage.steps:
                if step.mapped:
                    before = _mapped(dataset, stage, step, before[0])
                    continue
                # A stage's first task runs even if the tasks before it were skipped. Its later tasks
                # run only if the mapped step before them got batches.
                rule = "none_failed" if step is first else "none_failed_min_one_success"
                work = _work(file, dataset, kind, stage, step, following, (hooks or {}).get(stage.name))
                options = last if following is None else {}
                own = task(task_id=step.name, trigger_rule=rule, multiple_outputs=False, **options)(work)()
                for one in before:
                    one >> own
                before = [own]
    return before[0]


def _work(
    file: Path,
    dataset: Dataset,
    kind: str,
    stage: Stage,
    step: Step,
    following: Stage | None,
    hook: Callable[[Any], None] | None,
) -> Callable[[], list[dict[str, Any]]]:
    def perform() -> list[dict[str, Any]]:
        context = get_current_context()
        if stage is INGEST and step is stage.steps[0]:
            form, scheduled = dict(context["params"]), context["dag_run"].run_type != "manual"
            reference, handover = call(dataset, "start", file, form, local_time(context), scheduled, kind)
            context["ti"].xcom_push(RUN_KEY, reference)
        else:
            handover = call(dataset, "perform_step", _reference(), stage, step, following)
        if hook and handover["result"]:
            hook(handover["result"])
        return list(handover["batches"])

    return perform


def _reference() -> dict[str, str]:
    """Pull the run's reference from XCom. Passing it as an argument would draw an edge to every task."""
    return dict(get_current_context()["ti"].xcom_pull(FIRST_TASK, key=RUN_KEY))


def _mapped(dataset: Dataset, stage: Stage, step: Step, batches: Any) -> list[Any]:
    @task(task_id=step.name, map_index_template="{{ batch_name }}")
    def perform(batch: dict[str, Any]) -> None:
        names = batch["names"] or ["nothing to do"]
        name = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        get_current_context()["batch_name"] = name  # type: ignore[typeddict-unknown-key]
        call(dataset, "perform_tasks", _reference(), stage, step, batch["names"])

    @task
    def pick(batches: list[dict[str, Any]], neural: bool) -> list[dict[str, Any]]:
        return [batch for batch in batches if batch["neural"] == neural]

    # A queue and a pool belong to a task, so the neural jobs need a mapped task of their own.
    routing = {"queue": dataset.compute.neural_queue, "pool": dataset.compute.neural_pool}
    if not (step.neural and (routing := {name: one for name, one in routing.items() if one})):
        return [perform.expand(batch=batches)]
    lanes = {False: perform, True: perform.override(task_id=f"{step.name}_neural", **routing)}
    return [
        lane.expand(batch=pick.override(task_id=f"for_{step.name}{'_neural' * neural}")(batches, neural))
        for neural, lane in lanes.items()
    ]
