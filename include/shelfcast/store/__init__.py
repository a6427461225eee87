"""Object storage: a local folder or S3 behind one small interface."""

from pathlib import Path

from shelfcast.store.base import Conflict, Store
from shelfcast.store.folder import FolderStore

__all__ = ["Conflict", "Store", "open_store"]


def open_store(url: str) -> Store:
    if url.startswith("s3://"):
        from shelfcast.store.s3 import S3Store

        return S3Store(url)
    return FolderStore(Path(url))
