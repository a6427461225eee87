"""What people save in the Forecasts page: lists whose entries are only ever added and withdrawn.

Two objects each hold a whole list, and a change is acknowledged once both have it. So the truth is whatever
either object knows, and each mends the other.
"""

import contextlib
import json
import logging
import secrets
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from shelfcast.core.errors import NotFound, Unavailable, UserError
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store
from shelfcast.store.publishing import published

Entry = dict[str, Any]  # docs/store.md lists the fields
_COMMON = dict.fromkeys(("id", "cutoff", "author", "saved"), str) | {"withdrawn": str | None}
_ATTEMPTS = 50
_log = logging.getLogger("shelfcast.progress")


@dataclass(frozen=True)
class _Object:
    key: str
    content: bytes | None
    version: str | None
    entries: list[Entry] | None  # None if it is missing or damaged

    def differs_from(self, entries: list[Entry]) -> bool:
        return self.entries != entries and (self.content is not None or bool(entries))


@dataclass(frozen=True)
class Journal:
    name: str  # one of `layout.JOURNALS`
    fields: Mapping[str, Any]  # the types of those that all entries have
    mend: str = ""  # what helps to enter them again

    def read(self, store: Store, dataset: str, inputs: dict[str, str] | None = None) -> list[Entry]:
        """In the order in which they were saved. Their checksum is added to `inputs`."""
        objects = self._objects(store, dataset)
        entries = self._merged(store, dataset, objects)
        if any(one.differs_from(entries) for one in objects):
            try:
                entries = self.change(store, dataset, list)
            except (UserError, OSError) as error:  # a reader need not be allowed to write
                _log.warning("warning: only one object holds all of the page's %s: %s", self.name, error)
        if inputs is not None and entries:
            inputs[store.url(objects[0].key)] = layout.checksum(self._encoded(entries))
        return entries

    def add(
        self, store: Store, dataset: str, new: list[Entry], check: Callable[[list[Entry]], list[Entry]]
    ) -> None:
        """Add `stamped` entries, all or none.

        `check` gets the others as they stand at the moment of writing. It may refuse, and returns them as
        they are to be kept.
        """

        def added(others: list[Entry]) -> list[Entry]:
            if any(one["id"] == new[0]["id"] for one in others):  # an earlier attempt got this far
                return others
            return [*check(others), *new]

        self.change(store, dataset, list)  # "already saved" is an acknowledgement too, so both must agree
        self.change(store, dataset, added)

    def withdraw(self, store: Store, dataset: str, identifier: str, author: str) -> None:
        def marked(entries: list[Entry]) -> list[Entry]:
            named(entries, identifier)
            return withdrawn(entries, {identifier}, author)

        self.change(store, dataset, marked)

    def change(self, store: Store, dataset: str, change: Callable[[list[Entry]], list[Entry]]) -> list[Entry]:
        """Compare-and-swap, so that of two people who save at once, the second starts from the first."""
        for _ in range(_ATTEMPTS):
            objects = self._objects(store, dataset)
            entries = change(self._merged(store, dataset, objects))
            with contextlib.suppress(Conflict):
                for one in (one for one in objects if one.differs_from(entries)):
                    if one.content is not None and one.entries is None:
                        aside = f"{one.key}.damaged-{layout.checksum(one.content)[:8]}"
                        store.write(aside, one.content)
                        _log.warning("warning: restoring %s. The damaged one is kept as %s.", one.key, aside)
                    store.write_if(one.key, self._encoded(entries), one.version)
                return entries
        raise Unavailable(f"{store.url(objects[0].key)} kept changing. Reload the page and try again.")

    def _objects(self, store: Store, dataset: str) -> list[_Object]:
        objects = []
        for key in layout.journal(dataset, self.name):
            content, version = store.read_versioned(key) or (None, None)
            objects.append(_Object(key, content, version, self._parsed(content or b"", store.url(key))))
        return objects

    def _encoded(self, entries: list[Entry]) -> bytes:
        return layout.encode({"format_version": layout.FORMAT_VERSION, self.name: entries})

    def _parsed(self, content: bytes, url: str) -> list[Entry] | None:
        """None if it is damaged."""
        with contextlib.suppress(ValueError, KeyError, TypeError):
            json.loads(content)
            entries = layout.decode(content, url)[self.name]  # refuses a newer format
            fields = _COMMON | dict(self.fields)
            if all(isinstance(one[name], kind) for one in entries for name, kind in fields.items()):
                return list(entries)
        return None

    def _merged(self, store: Store, dataset: str, objects: list[_Object]) -> list[Entry]:
        """All that the objects hold. It is an error if there were entries, and neither object has them."""
        if all(one.entries is None for one in objects) and (
            any(one.content is not None for one in objects) or _was_read(store, dataset, objects[0].key)
        ):
            raise UserError(
                f"{store.url(objects[0].key)} is damaged or missing, and there is no sound copy of the "
                f"page's {self.name} beside it. Restore it from a backup, or mend its JSON. Failing that, "
                f'keep what is left under another name, write {{"{self.name}": []}} in its place, and enter '
                f"them again{self.mend}."
            )
        by_id: dict[str, Entry] = {}
        for one in (one for held in objects for one in held.entries or ()):
            if one["id"] not in by_id or (one["withdrawn"] and not by_id[one["id"]]["withdrawn"]):
                by_id[one["id"]] = one
        return list(by_id.values())


def new_id() -> str:
    return secrets.token_hex(6)


def stamped(entry: Entry) -> Entry:
    return entry | {"id": new_id(), "saved": _now(), "withdrawn": None, "withdrawn_by": None}


def named(entries: list[Entry], identifier: str) -> list[Entry]:
    """The entry with that id, or all that were saved together under it."""
    if not (found := [one for one in entries if identifier in (one["id"], one.get("batch"))]):
        raise NotFound(f"Nothing was saved as {identifier!r}. Reload the page.")
    return found


def withdrawn(entries: list[Entry], ids: Collection[str], author: str) -> list[Entry]:
    mark = {"withdrawn": _now(), "withdrawn_by": author}
    return [one | mark if one["id"] in ids and not one["withdrawn"] else one for one in entries]


def in_force(entries: list[Entry], at: datetime | None = None) -> list[Entry]:
    """Those that stood `at` that time, or stand now."""

    def happened(time: str | None) -> bool:
        return time is not None and (at is None or datetime.fromisoformat(time) <= at)

    return [one for one in entries if happened(one["saved"]) and not happened(one["withdrawn"])]


def _was_read(store: Store, dataset: str, key: str) -> bool:
    """Whether the latest run found entries, which is all that tells their loss from a store without any."""
    try:
        inputs = published(store, dataset).manifest["inputs"]
    except Unavailable:
        raise
    except UserError:
        return False
    return any(url.endswith(f"/{key}") for url in inputs)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
