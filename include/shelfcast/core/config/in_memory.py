"""Python objects in the settings, which are stored as JSON.

The object stays in this process, and the settings get a ticket for it. Nothing is pickled.
"""

import copy
import re
import uuid
from typing import Any

from shelfcast.core.errors import UserError

_TICKET = re.compile(r"<python (\S+) [0-9a-f]{32}>")
_objects: dict[str, Any] = {}


def class_name(value: Any) -> str:
    return (value if isinstance(value, type) else type(value)).__name__


def ticket_for(value: Any) -> str:
    """Keeps a copy, so that a later change to the object does not reach a finished run's what-ifs."""
    ticket = f"<python {class_name(value)} {uuid.uuid4().hex}>"
    try:
        _objects[ticket] = copy.deepcopy(value)
    except Exception as error:  # whatever its `__reduce__` raises
        raise ValueError(
            f"the {class_name(value)} cannot be copied ({error}), and each fit needs a copy of its own. "
            "Give its class, with the arguments in `settings`."
        ) from None
    return ticket


def is_ticket(value: Any) -> bool:
    return isinstance(value, str) and bool(_TICKET.fullmatch(value))


def redeemed(value: Any) -> Any:
    """A fresh copy of the ticket's object, or of the value itself if it is no ticket."""
    if is_ticket(value) and value not in _objects:
        raise UserError(
            f"The {value.split()[1]} in the settings was an object of the Python process that made this run, "
            "and is not stored. Make the run again in this process, or name the model by an import path, "
            "with plain values as its settings."
        )
    return copy.deepcopy(_objects[value] if is_ticket(value) else value)
