"""The request that an Airflow task sends to the stages, and their answer.

Both are JSON, so the stages may run in the task's own process, in another interpreter or in a pod.
This module imports no forecasting library until it answers.

    python -m shelfcast.workflows.messages REQUEST_IN_BASE64 ANSWER_FILE
"""

import base64
import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from shelfcast import __version__
from shelfcast.core.errors import Held, Unavailable, UserError
from shelfcast.core.threads import configure_libraries

_ERRORS = {kind.__name__: kind for kind in (Held, Unavailable, UserError)}  # the most general comes last


def request(function: str, arguments: dict[str, Any], threads: int | None) -> str:
    """Ask for a call of the `function` of `workflows.worker`."""
    return json.dumps(
        {"version": __version__, "function": function, "arguments": arguments, "threads": threads}
    )


def answer(text: str, connections: Callable[[str], str | None]) -> str:
    """Perform a request. A user's error is part of the answer, and any other fault is raised."""
    asked = json.loads(text)
    configure_libraries(asked["threads"])
    try:
        _require_stages(asked["version"])
        from shelfcast.workflows import worker

        return json.dumps({"result": getattr(worker, asked["function"])(connections, **asked["arguments"])})
    except UserError as error:
        kind = next(name for name, kind in _ERRORS.items() if isinstance(error, kind))
        return json.dumps({"error": kind, "message": str(error)})


def result(answered: dict[str, Any]) -> Any:
    """Return the result in a decoded answer, or raise its error."""
    if "error" in answered:
        raise _ERRORS[answered["error"]](answered["message"])
    return answered["result"]


def answer_outside_airflow(text: str, seconds: float | None = None) -> str:
    """With `seconds`, the process ends after that time, or as soon as its parent does."""
    from shelfcast.store.connections import environment_connection

    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("shelfcast.progress").setLevel(logging.INFO)
    if seconds:
        threading.Thread(target=_end_with_task, args=(os.getppid(), seconds), daemon=True).start()
    return answer(text, environment_connection)


def _end_with_task(parent: int, seconds: float) -> None:
    """Airflow's operator leaves its interpreter running when the task times out or is killed."""
    deadline = time.monotonic() + seconds
    while os.getppid() == parent and time.monotonic() < deadline:
        time.sleep(0.5)
    os._exit(1)


def _require_stages(version: str) -> None:
    if version != __version__:
        raise UserError(
            f"Airflow has Shelfcast {version}, but {sys.executable} has {__version__}. "
            "Install the same version in both, and restart Airflow if its code has changed."
        )
    if _installed("shelfcast-airflow") and not _installed("shelfcast"):
        raise UserError(
            f"{sys.executable} has only shelfcast-airflow, which cannot forecast. Install shelfcast in an "
            "environment of its own, and name that in `compute.python` or `compute.pod`."
        )


def _installed(distribution: str) -> bool:
    return any(metadata.distributions(name=distribution))


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(answer_outside_airflow(base64.b64decode(sys.argv[1]).decode()))
