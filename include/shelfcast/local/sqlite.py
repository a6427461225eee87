"""How the local Airflow connects to SQLite, which several of its processes write to at once."""

import sqlite3
from typing import Any, Self


class _Cursor(sqlite3.Cursor):
    def execute(self, sql: str, parameters: Any = (), /) -> Self:
        # Creating a backfill reads and then writes inside a savepoint. If the scheduler writes in between,
        # SQLite fails at once instead of waiting. Taking the write lock first prevents that.
        if sql.startswith("SAVEPOINT") and not self.connection.in_transaction:
            super().execute("BEGIN IMMEDIATE")
        return super().execute(sql, parameters)


class _Connection(sqlite3.Connection):
    def cursor(self, factory: Any = _Cursor) -> Any:
        return super().cursor(factory)


CONNECT_ARGS = {"timeout": 60, "factory": _Connection}
ASYNC_CONNECT_ARGS = {"timeout": 60}
