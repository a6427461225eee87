"""The operators that carry a task's request to the stages, on the worker where the task runs."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from airflow.providers.standard.operators.python import ExternalPythonOperator
from airflow.sdk import BaseOperator, Connection
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from shelfcast.airflow.notify import GateRefusal
from shelfcast.core.config import Dataset
from shelfcast.core.errors import Held, Unavailable, UserError
from shelfcast.workflows import messages


@dataclass(frozen=True, repr=False)
class Call:
    """What a task asks of `workflows.worker`, and what it makes of the result."""

    dataset: Dataset
    function: str
    arguments: Callable[[Any], dict[str, Any]]  # from the task's context
    conclude: Callable[[Any, Any], Any] = lambda context, result: result  # gives the task's XCom

    def __repr__(self) -> str:
        # Airflow stores this text with a mapped task, and makes a new DAG version whenever it changes.
        return self.function


class StageOperator(BaseOperator):
    """Runs the stages in the task's own process. Subclasses send the request elsewhere."""

    def __init__(self, *, call: Call, batch: dict[str, Any] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.call, self.batch = call, batch

    def execute(self, context: Any) -> Any:
        """An error in the user's data or settings fails the task without retries."""
        try:
            arguments = self.call.arguments(context)
            if self.batch:
                arguments["names"] = self.batch["names"]
                context["batch_name"] = _batch_name(self.batch["names"])
            request = messages.request(self.call.function, arguments, self.call.dataset.compute.threads)
            result = messages.result(self.send(request, context))
        except Unavailable:
            raise
        except UserError as error:
            raise (GateRefusal if isinstance(error, Held) else AirflowFailException)(str(error)) from None
        return self.call.conclude(context, result)

    def send(self, request: str, context: Any) -> dict[str, Any]:
        return dict(json.loads(messages.answer(request, connection_address)))


class StageInInterpreter(StageOperator, ExternalPythonOperator):
    def __init__(self, **options: Any) -> None:
        options |= {"python_callable": _answer, "expect_airflow": False, "show_return_value_in_logs": False}
        super().__init__(**options)

    def send(self, request: str, context: Any) -> dict[str, Any]:
        from shelfcast.store.connections import connection_variable

        if not (os.path.isfile(self.python) and os.access(self.python, os.X_OK)):  # noqa: PTH113 (never raises)
            raise UserError(f"compute.python: this worker has no program {self.python}. Correct the path.")
        # These are set only now, so that Airflow neither renders them as templates nor shows them.
        addresses = {name: connection_address(name) for name in self.call.dataset.connections}
        self.env_vars = {connection_variable(name): one for name, one in addresses.items() if one}
        self.op_args = [request, self.call.dataset.compute.task_minutes * 60]
        return dict(json.loads(ExternalPythonOperator.execute(self, context)))


def _answer(request: str, seconds: float) -> str:
    """Airflow copies this function's source into the other interpreter, so it can use nothing around it."""
    import json
    import sys

    try:
        from shelfcast.workflows.messages import answer_outside_airflow
    except ImportError as error:
        message = f"compute.python: {sys.executable} cannot load Shelfcast ({error}). Install it there."
        return json.dumps({"error": "UserError", "message": message})
    return answer_outside_airflow(request, seconds)


def _batch_name(names: list[str]) -> str:
    return f"{names[0]} to {names[-1]}" if len(names) > 1 else names[0] if names else "nothing to do"


def connection_address(name: str) -> str | None:
    try:
        return Connection.get(name).get_uri()
    except AirflowNotFoundException:
        return None
