"""The overrides that planners save in the Forecasts page, withdrawn ones too.

Two objects each hold them all, and a change is acknowledged once both have it. Overrides are only ever added
and withdrawn, so the truth is whatever either object knows, and each mends the other.
"""

import contextlib
import json
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from shelfcast.core.errors import NotFound, Unavailable, UserError
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store
from shelfcast.store.publishing import published

Override = dict[str, Any]  # docs/store.md lists its fields
_TEXTS = "id", "cutoff", "frequency", "start", "end", "author", "reason", "saved"
_FIELDS: dict[str, Any] = (
    dict.fromkeys(_TEXTS, str)
    | dict.fromkeys(("set", "scale"), int | float | None)
    | {"node": dict, "withdrawn": str | None}
)
_ATTEMPTS = 50
_log = logging.getLogger("shelfcast.progress")


@dataclass(frozen=True)
class _Object:
    key: str
    content: bytes | None
    version: str | None
    overrides: list[Override] | None  # None if it is missing or damaged

    def differs_from(self, overrides: list[Override]) -> bool:
        return self.overrides != overrides and (self.content is not None or bool(overrides))


def read_overrides(store: Store, dataset: str, inputs: dict[str, str] | None = None) -> list[Override]:
    """In the order in which they were saved. Their checksum is added to `inputs`."""
    objects = _read(store, dataset)
    overrides = _merged(store, dataset, objects)
    if any(one.differs_from(overrides) for one in objects):
        try:
            overrides = _change(store, dataset, list)
        except (UserError, OSError) as error:  # a reader need not be allowed to write
            _log.warning("warning: only one object holds all of the page's overrides: %s", error)
    if inputs is not None and overrides:
        inputs[store.url(layout.overrides(dataset))] = layout.checksum(_encoded(overrides))
    return overrides


def in_force(overrides: list[Override], at: datetime | None = None) -> list[Override]:
    """Those that stood `at` that time, or stand now."""

    def happened(time: str | None) -> bool:
        return time is not None and (at is None or datetime.fromisoformat(time) <= at)

    return [one for one in overrides if happened(one["saved"]) and not happened(one["withdrawn"])]


def save(
    store: Store, dataset: str, override: Override, check: Callable[[list[Override]], object]
) -> Override:
    """Add an override. `check` gets all others as they stand at the moment of writing, and may refuse."""
    saved = {"id": secrets.token_hex(6), **override, "saved": _now(), "withdrawn": None, "withdrawn_by": None}

    def added(others: list[Override]) -> list[Override]:
        if any(one["id"] == saved["id"] for one in others):  # an earlier attempt got this far
            return others
        refuse_twin(others, saved)
        check(others)
        return [*others, saved]

    _change(store, dataset, list)  # "already saved" is an acknowledgement too, so both objects must agree
    _change(store, dataset, added)
    return saved


def refuse_twin(others: list[Override], new: Override) -> None:
    for one in in_force(others):
        if _meaning(one) == _meaning(new):
            raise UserError(
                f"This override is already saved, by {one['author']} ({one['reason']}). "
                "To replace it, withdraw it first."
            )


def withdraw(store: Store, dataset: str, identifier: str, author: str) -> None:
    """Its twins go with it. Earlier releases saved an override as often as they were asked to."""

    def marked(overrides: list[Override]) -> list[Override]:
        if (found := next((one for one in overrides if one["id"] == identifier), None)) is None:
            raise NotFound(f"{dataset} has no override {identifier!r}. Reload the page.")
        if found["withdrawn"]:
            return overrides
        mark = {"withdrawn": _now(), "withdrawn_by": author}
        return [
            one | mark if not one["withdrawn"] and _meaning(one) == _meaning(found) else one
            for one in overrides
        ]

    _change(store, dataset, marked)


def _meaning(one: Override) -> tuple[Any, ...]:
    amounts = (one[name] and round(one[name], 9) for name in ("set", "scale"))  # 1 + 0.14 is not 1.14
    return one["node"], one["frequency"], one["start"], one["end"], *amounts


def _change(store: Store, dataset: str, change: Callable[[list[Override]], list[Override]]) -> list[Override]:
    """Compare-and-swap, so that of two planners who save at once, the second starts from the first's work."""
    for _ in range(_ATTEMPTS):
        objects = _read(store, dataset)
        overrides = change(_merged(store, dataset, objects))
        with contextlib.suppress(Conflict):
            for one in (one for one in objects if one.differs_from(overrides)):
                if one.content is not None and one.overrides is None:
                    store.write(aside := f"{one.key}.damaged-{layout.checksum(one.content)[:8]}", one.content)
                    _log.warning("warning: restoring %s. The damaged one is kept as %s.", one.key, aside)
                store.write_if(one.key, _encoded(overrides), one.version)
            return overrides
    raise Unavailable(f"{store.url(layout.overrides(dataset))} kept changing. Reload the page and try again.")


def _read(store: Store, dataset: str) -> list[_Object]:
    objects = []
    for key in layout.override_copies(dataset):
        content, version = store.read_versioned(key) or (None, None)
        objects.append(_Object(key, content, version, _parsed(content or b"", store.url(key))))
    return objects


def _encoded(overrides: list[Override]) -> bytes:
    return layout.encode({"format_version": layout.FORMAT_VERSION, "overrides": overrides})


def _parsed(content: bytes, url: str) -> list[Override] | None:
    """None if it is damaged."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        json.loads(content)
        overrides = layout.decode(content, url)["overrides"]  # refuses a newer format
        if all(isinstance(one[name], kind) for one in overrides for name, kind in _FIELDS.items()):
            return list(overrides)
    return None


def _merged(store: Store, dataset: str, objects: list[_Object]) -> list[Override]:
    """All that the objects hold. It is an error if there were overrides, and neither object has them."""
    if all(one.overrides is None for one in objects) and (
        any(one.content is not None for one in objects) or _were_read(store, dataset)
    ):
        raise UserError(
            f"{store.url(layout.overrides(dataset))} is damaged or missing, and there is no sound copy of "
            "the planners' overrides beside it. Restore it from a backup, or mend its JSON. Failing that, "
            'keep what is left under another name, write {"overrides": []} in its place, and enter them '
            "again: `shelfcast export DATASET.yaml --table overrides` lists those in the published forecast."
        )
    by_id: dict[str, Override] = {}
    for one in (one for held in objects for one in held.overrides or ()):
        if one["id"] not in by_id or (one["withdrawn"] and not by_id[one["id"]]["withdrawn"]):
            by_id[one["id"]] = one
    return list(by_id.values())


def _were_read(store: Store, dataset: str) -> bool:
    """Whether the latest run found overrides, which is all that tells their loss from a store without any."""
    try:
        inputs = published(store, dataset).manifest["inputs"]
    except Unavailable:
        raise
    except UserError:
        return False
    return any(url.endswith(f"/{layout.overrides(dataset)}") for url in inputs)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
