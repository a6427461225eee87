"""Look up Airflow connections as URIs."""

import json
import os
from collections.abc import Callable
from urllib.parse import quote, urlencode

from shelfcast.core.errors import UserError

Connections = Callable[[str], str | None]  # from a connection's id to its address


def environment_connection(name: str) -> str | None:
    """A connection as Airflow defines it in the environment: an address, or JSON."""
    value = os.environ.get(f"AIRFLOW_CONN_{name.upper()}")
    if not value or not value.startswith("{"):
        return value
    try:
        fields = json.loads(value)
        extra = fields.pop("extra", None) or {}
        options = urlencode(json.loads(extra) if isinstance(extra, str) else extra)
    except (ValueError, TypeError):
        raise UserError(f"AIRFLOW_CONN_{name.upper()} is not valid JSON. Correct it.") from None
    kind, login, password, host, port, schema = (
        quote(str(fields.get(key) or ""), safe="")
        for key in ("conn_type", "login", "password", "host", "port", "schema")
    )
    if kind == "sqlite":
        return f"sqlite://{host}"
    return f"{kind}://{login}:{password}@{host}{f':{port}' if port else ''}/{schema}?{options}"


def require_connection(name: str, connections: Connections) -> str:
    if address := connections(name):
        return address
    raise UserError(
        f"There is no connection {name!r}. Add it in Airflow, "
        f"or set AIRFLOW_CONN_{name.upper()} to its address."
    )
