"""A workflow as a chain of Airflow tasks, with a box for each stage. Call `chain_stages` inside a DAG.

Each task hands the next mapped phase its batches. A task may also do the rest of its stage itself and hand
over none, as it does in a small run. Airflow then skips the stage's other tasks.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from airflow.sdk import TaskGroup, task

from shelfcast.airflow import approval
from shelfcast.airflow.forms import form_overrides
from shelfcast.airflow.operators import Call
from shelfcast.airflow.pages import FIRST_TASK, RUN_KEY
from shelfcast.airflow.placement import operator_for, routing
from shelfcast.airflow.tasks import local_time
from shelfcast.core.config import Dataset, load_dataset
from shelfcast.workflows.order import INGEST_STAGE, PUBLISH_STAGE, Phase, Stage, workflow

Hook = Callable[[Any, Any], None]  # takes the task's context, and the result of a stage's last phase


def chain_stages(
    file: Path, dataset: Dataset, kind: str, hooks: Mapping[str, Hook] | None = None, **last: Any
) -> Any:
    """Add the workflow's tasks to the current DAG. The final task gets `last`, and is returned."""
    stages, before = workflow(dataset, kind), list[Any]()
    for stage, following in zip(stages, [*stages[1:], None], strict=True):
        first = next((phase for phase in stage.phases if not phase.mapped), None)
        operator, options = operator_for(dataset, stage.name)
        if _awaits_approval(dataset, stage):
            (asking := approval.approval_task(dataset)).set_upstream(before)
            before = [asking]
        with TaskGroup(stage.name) if len(stage.phases) > 1 else contextlib.nullcontext():
            for phase in stage.phases:
                if phase.mapped:
                    before = _mapped(dataset, stage, phase, before[0].output)
                    continue
                if stage is INGEST_STAGE and phase is first:
                    call = _start(file, dataset, kind)
                else:
                    call = _phase(dataset, stage, phase, following, (hooks or {}).get(stage.name))
                # A stage's first task runs even if the tasks before it were skipped. Its later tasks
                # run only if the mapped phase before them got batches.
                rule = "none_failed" if phase is first else "none_failed_min_one_success"
                final = last if following is None else {}
                own = operator(task_id=phase.name, call=call, trigger_rule=rule, **options, **final)
                own.set_upstream(before)
                before = [own]
    return before[0]


def _start(file: Path, dataset: Dataset, kind: str) -> Call:
    def arguments(context: Any) -> dict[str, Any]:
        form = context["params"]
        return {
            "settings": load_dataset(file, form_overrides(form)).as_json(),
            "cutoff": form.get("cutoff"),
            "as_of": local_time(context).isoformat(),
            "run_type": context["dag_run"].run_type,
            "kind": kind,
        }

    def conclude(context: Any, result: Any) -> Any:
        reference, handover = result
        context["ti"].xcom_push(RUN_KEY, reference)
        return handover["batches"]

    return Call(dataset, "start", arguments, conclude)


def _phase(dataset: Dataset, stage: Stage, phase: Phase, following: Stage | None, hook: Hook | None) -> Call:
    def arguments(context: Any) -> dict[str, Any]:
        decision = context["ti"].xcom_pull(approval.TASK) if _awaits_approval(dataset, stage) else None
        own = {"following": following and asdict(following), "decision": decision}
        return _place_in_run(context, stage, phase) | own

    def conclude(context: Any, handover: Any) -> Any:
        if hook and handover["result"]:
            hook(context, handover["result"])
        return handover["batches"]

    return Call(dataset, "perform_phase", arguments, conclude)


def _awaits_approval(dataset: Dataset, stage: Stage) -> bool:
    return stage is PUBLISH_STAGE and dataset.gate.approval != "never"


def _place_in_run(context: Any, stage: Stage, phase: Phase) -> dict[str, Any]:
    """The run's reference is pulled from XCom. As an argument, it would draw an edge to every task."""
    reference = context["ti"].xcom_pull(FIRST_TASK, key=RUN_KEY)
    return {"reference": reference, "stage": asdict(stage), "position": stage.phases.index(phase)}


def _mapped(dataset: Dataset, stage: Stage, phase: Phase, batches: Any) -> list[Any]:
    operator, options = operator_for(dataset, stage.name)
    call = Call(dataset, "perform_tasks", lambda context: _place_in_run(context, stage, phase))
    options |= {"call": call, "map_index_template": "{{ batch_name }}"}

    # A queue and a pool belong to a task, so the neural jobs need a mapped task of their own.
    apart = {"queue": dataset.compute.neural_queue, "pool": dataset.compute.neural_pool}
    if not (phase.neural and (apart := {name: one for name, one in apart.items() if one})):
        return [operator.partial(task_id=phase.name, **options).expand(batch=batches)]

    @task(**routing(dataset.compute.placement(None)))
    def pick(batches: list[dict[str, Any]], neural: bool) -> list[dict[str, Any]]:
        return [batch for batch in batches if batch["neural"] == neural]

    lanes = (phase.name, False, options), (f"{phase.name}_neural", True, options | apart)
    return [
        operator.partial(task_id=name, **own).expand(
            batch=pick.override(task_id=f"for_{name}")(batches, neural)
        )
        for name, neural, own in lanes
    ]
