"""Run a source's query on SQLite or PostgreSQL. No secret leaves this module, even in an error."""

import contextlib
import os
import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from shelfcast.core.config import Source
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store.connections import Connection, Connections, require_connection

Result = tuple[list[str], Iterator[list[Any]]]  # column names, and batches of rows
_BATCH_ROWS = 200_000
_FOR_HOOKS = {"cursor", "sqlalchemy_scheme"}  # extras that only choose the Python types of Airflow's hook


@contextlib.contextmanager
def run_query(source: Source, connections: Connections) -> Iterator[Result]:
    """Read-only: a query that would change the database fails."""
    address = _address(source, connections)
    label = f"the connection {source.connection!r}" if source.connection else "`database`"
    connection = Connection.parse(label, address)
    scheme = connection.conn_type.partition("+")[0]
    if scheme not in ("sqlite", "postgres", "postgresql"):
        raise UserError(
            f"Cannot run {source.label}: its address must start with sqlite:/// or postgresql://."
        )
    opened = _sqlite(address, connection, source) if scheme == "sqlite" else _postgres(connection, source)
    with opened as cursor:
        if not cursor.description:
            raise UserError(f"{source.label} returns no columns. Write a SELECT.")
        yield [column[0] for column in cursor.description], iter(lambda: cursor.fetchmany(_BATCH_ROWS), [])


def _address(source: Source, connections: Connections) -> str:
    if source.connection:
        return require_connection(source.connection, connections)

    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise UserError(f"The environment variable {match[1]} is not set. `database` needs it.")
        whole = match[0] == source.database or match.string.startswith("sqlite:")
        return os.environ[match[1]] if whole else quote(os.environ[match[1]], safe="")

    return re.sub(r"\$\{(\w+)\}", variable, source.database or "")


@contextlib.contextmanager
def _sqlite(address: str, connection: Connection, source: Source) -> Iterator[Any]:
    path = Path(connection.host)  # where Airflow keeps it
    if address.startswith("sqlite"):  # a parsed address has lost the path's case, and what follows a `#`
        rest = address.partition("://")[2]
        path = Path(rest[1:] if rest.startswith("/") else unquote(rest.partition("?")[0]).rstrip("/"))
    try:
        with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            yield database.execute(source.query or "")
    except sqlite3.Error as error:
        raise UserError(f"Cannot run {source.label}: {error}. Check the query and the address.") from None


@contextlib.contextmanager
def _postgres(connection: Connection, source: Source) -> Iterator[Any]:
    import psycopg

    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
    options = _postgres_options(connection, known)

    def reason(error: Exception) -> str:
        text = str(error).replace(options["password"], "***") if options.get("password") else str(error)
        return f"Cannot run {source.label}: {text.splitlines()[0]}."

    try:
        with psycopg.connect(**options) as database:
            database.read_only = True
            # A named cursor is server-side, so the rows arrive in batches.
            with database.cursor(name="shelfcast") as cursor:
                yield cursor.execute((source.query or "").strip().rstrip(";"))
    except psycopg.OperationalError as error:
        raise Unavailable(f"{reason(error)} Check the address and the credentials.") from None
    except psycopg.Error as error:
        raise UserError(f"{reason(error)} Check the query.") from None


def _postgres_options(connection: Connection, known: set[str]) -> dict[str, Any]:
    """`known` are the names of libpq's options. As in Airflow's hook, an extra overrides a field."""
    extras = connection.extras
    if str(extras.get("iam", False)).lower() != "false":
        raise UserError(
            f"Shelfcast cannot log in by IAM, as {connection.label} asks. Give it a user with a password."
        )
    connection.warn_of_unused(extras.keys() - known - _FOR_HOOKS - {"iam"})
    fields = {
        "user": connection.login,
        "password": connection.password,
        "host": connection.host,
        "port": connection.port,
        "dbname": connection.schema,
        "connect_timeout": 30,
    }
    stated = {
        name: int(one) if isinstance(one, bool) else one for name, one in extras.items() if name in known
    }
    return {name: str(one) for name, one in ({n: v for n, v in fields.items() if v} | stated).items()}
