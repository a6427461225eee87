"""The pointers to published runs. Each has a copy, which stands in for it if it is damaged or lost."""

import contextlib
from collections.abc import Callable
from typing import Any

from shelfcast.core.errors import Damaged, Unavailable
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store

Pointer = dict[str, Any]  # docs/store.md lists its fields
_ATTEMPTS = 50
_CHECKED = 60  # the newest cutoffs, whose pointers are compared with their copies


def read_pointer(store: Store, dataset: str, cutoff: str | None = None) -> Pointer | None:
    """The pointer to a cutoff's published run, or to the latest one."""
    key = layout.pointer(dataset, cutoff)
    return _read(store, key, store.read(key))


def published_cutoffs(store: Store, dataset: str) -> list[str]:
    return sorted(_cutoffs(store, dataset) | _cutoffs(store, _copies(dataset)))


def move(
    store: Store,
    dataset: str,
    cutoff: str | None,
    change: Callable[[Pointer | None], Pointer | None],
    by_hand: bool = False,
) -> Pointer | None:
    """Replace a pointer by what `change` makes of it, and return that. `by_hand`, even a damaged one goes.

    Moving back to an earlier run marks the current one as withdrawn, so that a retry of that run's last task
    cannot publish it again.
    """
    key, found = layout.pointer(dataset, cutoff), dict[str, Pointer | None]()

    def content() -> bytes | None:
        stored = store.read(key)
        try:
            current = _read(store, key, stored)
        except Damaged:
            if not by_hand:
                raise
            current = None
        new = change(current)
        found[key] = new = new and new | {"withdrawn": _withdrawn(current, new)}
        return None if new is None or layout.encode(new) == stored else layout.encode(new)

    keep_current(store, key, content)
    _copy(store, key)
    return found[key]


def restore(store: Store, dataset: str) -> None:
    """Write again the pointers that are damaged or lost, and the copies that are missing."""
    own, copied = _cutoffs(store, dataset), _cutoffs(store, _copies(dataset))
    for cutoff in (None, *sorted({*sorted(own)[-_CHECKED:], *(own ^ copied)})):
        key = layout.pointer(dataset, cutoff)
        if store.read(key) != store.read(layout.copy_of(key)):
            with contextlib.suppress(Damaged):
                move(store, dataset, cutoff, lambda current: current)


def keep_current(store: Store, key: str, content: Callable[[], bytes | None]) -> None:
    """Write the `content`, which is made from what the store holds. None leaves the object as it is."""
    for _ in range(_ATTEMPTS):
        # The version is read first, so a rival that writes meanwhile cannot be overwritten.
        version = store.version(key)
        if (new := content()) is None:
            return None
        with contextlib.suppress(Conflict):
            return store.write_if(key, new, version)
    raise Unavailable(f"{store.url(key)} changed {_ATTEMPTS} times while we tried to write it. Try again.")


def _copy(store: Store, key: str) -> None:
    def content() -> bytes | None:
        own = store.read(key)
        return own if _decoded(store, key, own) and own != store.read(layout.copy_of(key)) else None

    keep_current(store, layout.copy_of(key), content)


def _read(store: Store, key: str, content: bytes | None) -> Pointer | None:
    found = _decoded(store, key, content) or _decoded(store, key, store.read(layout.copy_of(key)))
    if content is not None and not found:
        raise Damaged(
            f"{store.url(key)} is damaged, and has no sound copy. Its run is unharmed: find it with "
            "`shelfcast runs`, and use `shelfcast promote`."
        )
    return found


def _decoded(store: Store, key: str, content: bytes | None) -> Pointer | None:
    with contextlib.suppress(Damaged, KeyError, TypeError):
        found = layout.decode(content or b"", store.url(key))
        own = layout.run_folder(key.partition("/")[0], found["cutoff"], found["run_id"])
        if found["folder"] == own and isinstance(found["withdrawn"], list):
            return dict(found)
    return None


def _withdrawn(current: Pointer | None, new: Pointer) -> list[str]:
    if current is None:
        return []
    back = (new["cutoff"], new["run_id"]) < (current["cutoff"], current["run_id"])
    return sorted({*current["withdrawn"], *[current["run_id"]] * back} - {new["run_id"]})


def _copies(dataset: str) -> str:
    return layout.copy_of(f"{dataset}/").rstrip("/")


def _cutoffs(store: Store, folder: str) -> set[str]:
    return {layout.cutoff_of(key.rpartition("/")[2]) for key in store.keys(f"{folder}/published")}
