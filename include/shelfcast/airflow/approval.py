"""The task that waits for a person before a forecast is published. It holds no worker while it waits."""

from datetime import timedelta
from typing import Any

from airflow.providers.standard.operators.hitl import HITLOperator
from airflow.sdk.exceptions import AirflowSkipException

from shelfcast.airflow.notify import notify
from shelfcast.airflow.pages import FIRST_TASK, RUN_KEY, page_address
from shelfcast.airflow.placement import routing
from shelfcast.core.config import Dataset

TASK, VERDICT_TASK, VERDICT_KEY = "approve", "report.assemble", "verdict"
_YES, _NO = "Approve", "Reject"


class Approval(HITLOperator):
    """Its XCom is the decision. `publish` acts on it, so that a rejected run is stored like any held one."""

    def __init__(self, *, dataset: Dataset, **options: Any) -> None:
        super().__init__(**options)
        self.dataset = dataset

    def execute(self, context: Any) -> Any:
        dataset, pull = self.dataset, context["ti"].xcom_pull
        run, verdict = pull(FIRST_TASK, key=RUN_KEY), pull(VERDICT_TASK, key=VERDICT_KEY)
        if context["dag_run"].run_type == "backfill":
            raise AirflowSkipException("A backfill never waits.")
        if dataset.gate.approval == "held" and not verdict["held"]:
            raise AirflowSkipException("The gate lets this forecast through.")
        reasons = ", and ".join(verdict["reasons"])
        judged = (
            f"The gate would hold it, because {reasons}." if reasons else "The gate found no fault in it."
        )
        self.subject = f"Publish the forecast of {dataset.name} for {run['cutoff']}?"
        self.body = (
            f"{judged}\n\n[Open the forecast and its report]({page_address(run)}). "
            f"Without an answer in {dataset.gate.approval_hours:g} hours, it is not published."
        )
        notify(dataset, "approval", f"{self.subject} {judged}", context, page_address(run))
        return super().execute(context)

    def execute_complete(self, context: Any, event: dict[str, Any]) -> dict[str, Any]:
        answer = super().execute_complete(context, event)
        user = answer["responded_by_user"]  # there is none after a time-out
        return {
            "approved": answer["chosen_options"] == [_YES],
            "by": user and user["name"],
            "at": answer["responded_at"].isoformat(timespec="seconds"),
        }


def approval_task(dataset: Dataset) -> Approval:
    return Approval(
        task_id=TASK,
        dataset=dataset,
        subject="Publish this forecast?",
        options=[_YES, _NO],
        defaults=_NO,
        response_timeout=timedelta(hours=dataset.gate.approval_hours),
        trigger_rule="none_failed",
        **routing(dataset.compute.placement(None)),
    )
