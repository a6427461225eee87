"""Make a finished run the published one, and find published runs again."""

import contextlib
from dataclasses import dataclass
from typing import Any

from shelfcast.errors import UserError, suggest
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store

_ATTEMPTS = 50


@dataclass(frozen=True)
class Publication:
    """A finished run, read through its manifest."""

    store: Store
    folder: str
    manifest: dict[str, Any]

    def table(self, name: str) -> bytes:
        file = self._file(name)
        return layout.read_checked(self.store, f"{self.folder}/{file}", self.manifest["files"][file])

    def table_url(self, name: str) -> str:
        return self.store.url(f"{self.folder}/{self._file(name)}")

    def _file(self, table: str) -> str:
        tables: dict[str, str] = self.manifest["tables"]
        if table not in tables:
            raise UserError(f"This run has no table {table!r}. {suggest(table, tables)}")
        return tables[table]


def open_run(store: Store, folder: str) -> Publication:
    manifest = layout.read_json(store, layout.manifest(folder))
    if manifest is None:
        raise UserError(f"{store.url(layout.manifest(folder))} is missing. Restore it, or run again.")
    return Publication(store, folder, manifest)


def published(store: Store, dataset: str, cutoff: str | None = None) -> Publication:
    """The run published for `cutoff`, or the latest one."""
    pointer = layout.read_json(store, layout.pointer(dataset, cutoff))
    if pointer is not None:
        return open_run(store, pointer["folder"])
    others = [layout.read_json(store, key)["cutoff"] for key in store.keys(f"{dataset}/published")[-5:]]
    if cutoff and others:
        raise UserError(f"{dataset} has no forecast for {cutoff}. Its newest cutoffs: {', '.join(others)}.")
    raise UserError(
        f"Nothing is published in {store.url(dataset)}. Use `shelfcast run` first, or name another --store."
    )


def publish(run: Publication) -> bool:
    """Point readers at `run`, unless a later one stands there. Returns whether it is now the latest.

    Every step can be repeated, so a retry finishes what a killed attempt began.
    """
    store, dataset, cutoff = run.store, run.manifest["dataset"], run.manifest["cutoff"]
    ours = {
        "format_version": layout.FORMAT_VERSION,
        "cutoff": cutoff,
        "run_id": run.manifest["run_id"],
        "folder": run.folder,
    }
    key = layout.pointer(dataset, cutoff)
    winner = _advance(store, key, ours)
    for table in run.manifest["tables"]:
        _copy_table(store, key, table, layout.stable_table(dataset, table, cutoff))
    return _advance(store, layout.pointer(dataset), winner) == ours


def _copy_table(store: Store, pointer: str, table: str, key: str) -> None:
    """Put the table of whichever run the pointer names at its stable path."""
    for _ in range(_ATTEMPTS):
        # The version is read before the pointer, so a rival that wins meanwhile cannot be overwritten.
        version = store.version(key)
        content = open_run(store, layout.read_json(store, pointer)["folder"]).table(table)
        with contextlib.suppress(Conflict):
            return store.write_if(key, content, version)
    raise Conflict(f"{store.url(key)} changed {_ATTEMPTS} times while we tried to write it.")


def _advance(store: Store, key: str, pointer: dict[str, Any]) -> dict[str, Any]:
    """Move a pointer forward, never back, and return what it holds afterwards."""
    for _ in range(_ATTEMPTS):
        found = store.read_versioned(key)
        if found:
            current = layout.decode(found[0], store.url(key))
            if (current["cutoff"], current["run_id"]) >= (pointer["cutoff"], pointer["run_id"]):
                return current
        try:
            store.write_if(key, layout.encode(pointer), found[1] if found else None)
        except Conflict:
            continue
        return pointer
    raise Conflict(f"{store.url(key)} changed {_ATTEMPTS} times while we tried to write it.")
