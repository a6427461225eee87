"""Look up Airflow connections, and read their addresses."""

import functools
import json
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from shelfcast.core.errors import Unavailable, UserError

Connections = Callable[[str], str | None]  # from a connection's id to its address
_PACKED = "__extra__"  # where Airflow puts all extras, as JSON, if any of them is not text


@dataclass(frozen=True)
class Connection:
    label: str  # what messages call it
    login: str = ""
    password: str = field(default="", repr=False)
    host: str = ""
    port: int | None = None
    schema: str = ""
    extras: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def parse(cls, label: str, address: str) -> Self:
        try:
            parts = urlsplit(address)
            extras: dict[str, Any] = dict(parse_qsl(parts.query))
            extras |= json.loads(extras.pop(_PACKED, "{}"))
            login, password, host = (
                unquote(one or "") for one in (parts.username, parts.password, parts.hostname)
            )
            # Airflow's form stores a field that was left empty as an extra too.
            given = {name: value for name, value in extras.items() if value not in (None, "")}
            return cls(label, login, password, host, parts.port, unquote(parts.path[1:]), given)
        except (ValueError, TypeError):
            raise UserError(
                f"The address of {label} is malformed. Percent-encode its password, "
                "and give its extras as a JSON object."
            ) from None

    def warn_of_unused(self, names: Iterable[str]) -> None:
        if unused := ", ".join(sorted(names)):
            _warn_once(f"Shelfcast does not use these extras of {self.label}: {unused}. Check the spelling.")


@functools.cache
def _warn_once(message: str) -> None:
    logging.getLogger("shelfcast.progress").warning("warning: %s", message)


def connection_variable(name: str) -> str:
    return f"AIRFLOW_CONN_{name.upper()}"


def environment_connection(name: str) -> str | None:
    """A connection as Airflow defines it in the environment: an address, or JSON."""
    value = os.environ.get(connection_variable(name))
    if not value or not value.lstrip().startswith("{"):
        return value
    try:
        fields = json.loads(value)
        extra = fields.pop("extra", None) or {}
        options = urlencode({_PACKED: json.dumps(json.loads(extra) if isinstance(extra, str) else extra)})
    except (ValueError, TypeError):
        raise UserError(f"{connection_variable(name)} is not valid JSON. Correct it.") from None
    kind, login, password, host, port, schema = (
        quote(str(fields.get(key) or ""), safe="")
        for key in ("conn_type", "login", "password", "host", "port", "schema")
    )
    if kind == "sqlite":
        return f"sqlite://{host}"
    place = f"{login}:{password}@{host}{f':{port}' if port else ''}/{schema}"
    return f"{kind}{':' * bool(kind)}//{place}?{options}"


def require_connection(name: str, connections: Connections) -> str:
    if address := connections(name):
        return address
    # Airflow's SDK hides every fault of a lookup, so an outage cannot be told from a wrong name.
    raise Unavailable(
        f"Found no connection {name!r}. Add it in Airflow, or set {connection_variable(name)} to its "
        "address. If Airflow has it, then its API server or secrets backend did not answer."
    )
