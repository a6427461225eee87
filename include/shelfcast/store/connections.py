"""Look up Airflow connections, and read them in either of Airflow's forms: an address, or JSON.

Airflow's own `Connection` cannot be used here. Importing it loads the secrets backend, logging and database
driver of the surrounding Airflow, which the interpreter in `compute.python` does not have.
"""

import functools
import json
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from shelfcast.core.errors import Unavailable, UserError

Connections = Callable[[str], str | None]  # from a connection's id to its address or JSON
_PACKED = "__extra__"  # where Airflow puts all extras, as JSON, if any of them is not text
_FIELDS = "conn_type", "login", "password", "host", "port", "schema"


@dataclass(frozen=True)
class Connection:
    label: str  # what messages call it
    conn_type: str = ""
    login: str = ""
    password: str = field(default="", repr=False)
    host: str = ""
    port: str = ""
    schema: str = ""
    extras: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def parse(cls, label: str, text: str) -> Self:
        try:
            fields = json.loads(text) if text.lstrip().startswith("{") else _fields_of_address(text)
            extras = fields.get("extra") or {}
            extras = json.loads(extras) if isinstance(extras, str) else extras
            # Airflow's form stores a field that was left empty as an extra too.
            given = {name: value for name, value in extras.items() if value not in (None, "")}
        except (ValueError, TypeError, AttributeError):  # their words may quote the password
            raise UserError(
                f"Cannot read {label}. Give valid JSON, or an address with a percent-encoded password. "
                "Extras are a JSON object."
            ) from None
        return cls(label, **{name: str(fields.get(name) or "") for name in _FIELDS}, extras=given)

    def warn_of_unused(self, names: Iterable[str]) -> None:
        if unused := ", ".join(sorted(names)):
            _warn_once(f"Shelfcast does not use these extras of {self.label}: {unused}. Check the spelling.")


def _fields_of_address(address: str) -> dict[str, Any]:
    parts = urlsplit(address)
    texts = (
        parts.scheme,
        parts.username,
        parts.password,
        parts.hostname,
        str(parts.port or ""),
        parts.path[1:],
    )
    extras = dict(parse_qsl(parts.query))
    extras |= json.loads(extras.pop(_PACKED, "{}"))
    return {key: unquote(text or "") for key, text in zip(_FIELDS, texts, strict=True)} | {"extra": extras}


@functools.cache
def _warn_once(message: str) -> None:
    logging.getLogger("shelfcast.progress").warning("warning: %s", message)


def connection_variable(name: str) -> str:
    return f"AIRFLOW_CONN_{name.upper()}"


def environment_connection(name: str) -> str | None:
    return os.environ.get(connection_variable(name))


def require_connection(name: str, connections: Connections) -> str:
    if address := connections(name):
        return address
    # Airflow's SDK hides every fault of a lookup, so an outage cannot be told from a wrong name.
    raise Unavailable(
        f"Found no connection {name!r}. Add it in Airflow, or set {connection_variable(name)} to its "
        "address. If Airflow has it, then its API server or secrets backend did not answer."
    )
