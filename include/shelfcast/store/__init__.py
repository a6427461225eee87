"""Object storage: a local folder or S3 behind one small interface."""

from pathlib import Path

from shelfcast.store.base import Conflict, Store
from shelfcast.store.connections import Connection, Connections, environment_connection, require_connection
from shelfcast.store.folder import FolderStore

__all__ = ["Conflict", "Store", "open_store"]


def open_store(
    url: str, connection: str | None = None, connections: Connections = environment_connection
) -> Store:
    """`connection` is the id of an Airflow connection with S3 credentials."""
    if url.startswith("s3://"):
        from shelfcast.store.s3 import S3Store

        if not connection:
            return S3Store(url)
        address = require_connection(connection, connections)
        return S3Store(url, Connection.parse(f"the connection {connection!r}", address))
    return FolderStore(Path(url))
