"""What every store can do."""

from abc import ABC, abstractmethod

from shelfcast.core.errors import Unavailable


class Conflict(Unavailable):
    """Another writer changed the object first. If no caller tries again, the task's retry does."""


class Store(ABC):
    """Keys are relative paths with `/`. A reader sees an object whole or not at all."""

    @abstractmethod
    def url(self, key: str) -> str:
        """Where other tools find the object."""

    @abstractmethod
    def read_versioned(self, key: str) -> tuple[bytes, str] | None:
        """The content and a version to pass to `write_if`; None if there is no such object."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None: ...

    @abstractmethod
    def write_if(self, key: str, content: bytes, version: str | None) -> None:
        """Write only if the object is still at `version` (None: absent). Otherwise raise Conflict."""

    @abstractmethod
    def keys(self, folder: str) -> list[str]:
        """Every key below `folder`, sorted."""

    @abstractmethod
    def delete(self, keys: list[str]) -> None:
        """Those that do not exist are passed over."""

    def honours_conditions(self, key: str) -> bool:
        """Whether `write_if` really checks its condition. To find out, a store may use the unused `key`."""
        return True

    def read(self, key: str) -> bytes | None:
        found = self.read_versioned(key)
        return found[0] if found else None

    def version(self, key: str) -> str | None:
        found = self.read_versioned(key)
        return found[1] if found else None
