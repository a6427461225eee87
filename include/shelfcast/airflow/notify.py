"""Tell people of failures, gate refusals and drift, through Airflow's notifiers."""

import logging
from importlib import import_module
from typing import Any

from airflow.sdk import BaseNotifier
from airflow.sdk.exceptions import AirflowFailException

from shelfcast.core.config import Dataset
from shelfcast.core.config.operations import Event, Notification
from shelfcast.core.errors import UserError

log = logging.getLogger(__name__)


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


def notify(dataset: Dataset, event: Event, message: str, context: Any) -> None:
    """Send the `message` through each notifier that asked for this `event`.

    It is passed as a template's value and never as a template, so Jinja in users' data is not evaluated.
    """
    facts = {"dataset": dataset.name, "event": event, "message": message}
    for settings in dataset.notify:
        try:
            if event in settings.events:
                notifier(settings)({**context, "shelfcast": facts})
        except Exception:  # a chat service that is down must not stop a forecast
            log.exception("%s could not send its notification", settings.notifier)


def notify_failure(dataset: Dataset, context: Any) -> None:
    error = context.get("exception")
    message = str(error or f"The task {context['ti'].task_id} failed.")
    notify(dataset, "held" if isinstance(error, GateRefusal) else "failure", message, context)
