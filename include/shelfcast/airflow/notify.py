"""Tell people of failures, gate refusals and drift, through Airflow's notifiers."""

import contextlib
import logging
from importlib import import_module
from typing import Any
from urllib.parse import urljoin

from airflow.sdk import BaseNotifier
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowFailException

from shelfcast.core.config import Dataset
from shelfcast.core.config.operations import Event, Notification
from shelfcast.core.errors import UserError

log = logging.getLogger(__name__)
_FAILURE_KEY = "failure"


class GateRefusal(AirflowFailException):
    pass


def notifier(settings: Notification) -> BaseNotifier:
    module, _, name = settings.notifier.rpartition(".")
    try:
        kind = getattr(import_module(module), name)
        if not (isinstance(kind, type) and issubclass(kind, BaseNotifier)):
            raise TypeError("it is not an Airflow notifier")
        return kind(**settings.arguments)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise UserError(
            f"notify: cannot use {settings.notifier}: {error}. Install its provider, or correct the entry."
        ) from None


def notify(dataset: Dataset, event: Event, message: str, context: Any, link: str | None = None) -> None:
    """Send the `message` through each notifier that asked for this `event`. The `link` defaults to the task.

    It is passed as a template's value and never as a template, so Jinja in users' data is not evaluated.
    """
    link = link or (context["ti"].log_url if "ti" in context else conf.get("api", "base_url", fallback=""))
    # `[api] base_url` may be unset, or only a path. Airflow's own links then assume this machine too.
    link = urljoin(f"http://localhost:{conf.get('api', 'port')}/", link)
    facts = {"dataset": dataset.name, "event": event, "message": f"{message}\n{link}"}
    for settings in dataset.notify:
        try:
            if event in settings.events:
                notifier(settings)({**context, "shelfcast": facts})
        except Exception:  # a chat service that is down must not stop a forecast
            log.exception("%s could not send its notification", settings.notifier)


def note_failure(context: Any) -> None:
    """A task's callback. It leaves the error in XCom, since the DAG's callback is not given it."""
    from airflow.sdk.log import redact

    if error := context.get("exception"):
        event = "held" if isinstance(error, GateRefusal) else "failure"
        context["ti"].xcom_push(_FAILURE_KEY, [event, redact(str(error) or repr(error))])


def notify_failure(dataset: Dataset, context: Any) -> None:
    """A DAG's callback, which Airflow calls once for a failed run, with the task that failed last.

    A task's callback will not do: it runs in the task's process, and so never after that was killed.
    """
    event: Event = "failure"
    message = f"The run {context['run_id']} failed."
    if task := context.get("ti"):
        message = f"The task {task.task_id} ended without a message. It may have been killed for memory."
        with contextlib.suppress(Exception):  # no note, or it cannot be read: people must still be told
            event, message = task.xcom_pull(task.task_id, key=_FAILURE_KEY, map_indexes=task.map_index)
    notify(dataset, event, message, context)
