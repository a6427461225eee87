"""A store in a local folder."""

import contextlib
import errno
import fcntl
import hashlib
import os
import uuid
from pathlib import Path

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store.base import Conflict, Store


class FolderStore(Store):
    def __init__(self, root: Path) -> None:
        self.root = root

    def url(self, key: str) -> str:
        return str(self.root / key)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError:
            raise UserError(f"No permission to read {self.url(key)}. Grant it to this user.") from None

    def read_versioned(self, key: str) -> tuple[bytes, str] | None:
        content = self.read(key)
        return None if content is None else (content, hashlib.sha256(content).hexdigest())

    def write(self, key: str, content: bytes) -> None:
        try:
            write_atomically(self._prepare(key), content)
        except OSError as error:
            raise self._unusable(error) from None

    def write_if(self, key: str, content: bytes, version: str | None) -> None:
        folder = os.open(self._prepare(key).parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)  # the kernel frees it if we are killed
            if self.version(key) != version:
                raise Conflict(key)
            self.write(key, content)
        finally:
            os.close(folder)

    def keys(self, folder: str) -> list[str]:
        files = (path for path in (self.root / folder).rglob("[!.]*") if path.is_file())
        return sorted(path.relative_to(self.root).as_posix() for path in files)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            try:
                (self.root / key).unlink(missing_ok=True)
            except OSError as error:
                raise UserError(
                    f"Cannot delete {self.url(key)}: {error.strerror}. Let this user write there."
                ) from None
            with contextlib.suppress(OSError):  # the folder is not empty yet
                for folder in list(Path(key).parents)[:-2]:
                    (self.root / folder).rmdir()

    def _prepare(self, key: str) -> Path:
        path = self.root / key
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unusable(error) from None
        return path

    def _unusable(self, error: OSError) -> UserError:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return Unavailable(
                f"The disk of the store {self.root} is full. Free some space, as `shelfcast prune` does, "
                "and try again."
            )
        if error.errno in (errno.EIO, errno.ESTALE, errno.ETIMEDOUT):
            return Unavailable(
                f"Cannot write to the store {self.root}: {error.strerror}. Check its disk or mount."
            )
        return UserError(f"Cannot write to the store {self.root}: {error.strerror}. Choose another `store`.")


def write_atomically(path: Path, content: bytes) -> None:
    # The leading dot hides the draft from globs, Spark and Athena.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
