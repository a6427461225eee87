"""The overrides that planners save in the Forecasts page. One object holds them all, withdrawn ones too."""

import contextlib
import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from shelfcast.core.errors import NotFound, Unavailable
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store

Override = dict[str, Any]  # docs/store.md lists its fields
_ATTEMPTS = 50


def read_overrides(store: Store, dataset: str, inputs: dict[str, str] | None = None) -> list[Override]:
    """In the order in which they were saved. The object's checksum is added to `inputs`."""
    key = layout.overrides(dataset)
    if (content := store.read(key)) is None:
        return []
    if inputs is not None:
        inputs[store.url(key)] = layout.checksum(content)
    return list(layout.decode(content, store.url(key))["overrides"])


def in_force(overrides: list[Override], cutoff: str, at: datetime | None = None) -> list[Override]:
    """Those that a run of the `cutoff` sees, as things stood `at` that time or stand now.

    One that was made on a later cutoff's forecast is hindsight, and is never seen.
    """

    def happened(time: str | None) -> bool:
        return time is not None and (at is None or datetime.fromisoformat(time) <= at)

    return [
        one
        for one in overrides
        if one["cutoff"] <= cutoff and happened(one["saved"]) and not happened(one["withdrawn"])
    ]


def save(
    store: Store, dataset: str, override: Override, check: Callable[[list[Override]], object]
) -> Override:
    """Add an override. `check` gets all others as they stand at the moment of writing, and may refuse."""
    saved = {"id": secrets.token_hex(6), **override, "saved": _now(), "withdrawn": None, "withdrawn_by": None}

    def added(others: list[Override]) -> list[Override]:
        if any(one["id"] == saved["id"] for one in others):  # the write succeeded, but its answer was lost
            return others
        check(others)
        return [*others, saved]

    _change(store, dataset, added)
    return saved


def withdraw(store: Store, dataset: str, identifier: str, author: str) -> None:
    def marked(overrides: list[Override]) -> list[Override]:
        if (found := next((one for one in overrides if one["id"] == identifier), None)) is None:
            raise NotFound(f"{dataset} has no override {identifier!r}. Reload the page.")
        if not found["withdrawn"]:
            found |= {"withdrawn": _now(), "withdrawn_by": author}
        return overrides

    _change(store, dataset, marked)


def _change(store: Store, dataset: str, change: Callable[[list[Override]], list[Override]]) -> None:
    """Compare-and-swap, so that of two planners who save at once, the second starts from the first's work."""
    key = layout.overrides(dataset)
    for _ in range(_ATTEMPTS):
        content, version = store.read_versioned(key) or (None, None)
        overrides = layout.decode(content, store.url(key))["overrides"] if content is not None else []
        document = {"format_version": layout.FORMAT_VERSION, "overrides": change(overrides)}
        with contextlib.suppress(Conflict):
            return store.write_if(key, layout.encode(document), version)
    raise Unavailable(f"{store.url(key)} kept changing, so nothing was saved. Try again.")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
