"""Make a finished run the published one, and find published runs again."""

import contextlib
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from shelfcast.core.catalog import ROLLUPS, TABLES
from shelfcast.core.errors import UserError, suggest
from shelfcast.store import layout
from shelfcast.store.base import Conflict, Store

if TYPE_CHECKING:
    import polars as pl

_ATTEMPTS = 50
Pointer = dict[str, Any]


@dataclass(frozen=True)
class Publication:
    """A finished run, read through its manifest."""

    store: Store
    folder: str
    manifest: dict[str, Any]
    _tables: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)

    def table(self, name: str) -> bytes:
        if name not in self._tables:
            self._tables[name] = self.file(self._file(name))
        return self._tables[name]

    def frame(self, table: str, columns: list[str] | None = None) -> "pl.DataFrame":
        import polars as pl

        return pl.read_parquet(io.BytesIO(self.table(table)), columns=columns)

    def has(self, name: str) -> bool:
        return name in self.manifest["files"] or name in self.manifest.get("inherited", ())

    def file(self, name: str) -> bytes:
        if checksum := self.manifest.get("inherited", {}).get(name):
            return layout.read_checked(self.store, f"{layout.original_folder(self.folder)}/{name}", checksum)
        return layout.read_checked(self.store, f"{self.folder}/{name}", self.manifest["files"][name])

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
    others = published_cutoffs(store, dataset)[-5:]
    if cutoff and others:
        raise UserError(f"{dataset} has no forecast for {cutoff}. Its newest cutoffs: {', '.join(others)}.")
    raise UserError(
        f"Nothing is published in {store.url(dataset)}. Use `shelfcast run` first, or name another --store."
    )


def published_cutoffs(store: Store, dataset: str) -> list[str]:
    return [layout.cutoff_of(key.rpartition("/")[2]) for key in store.keys(f"{dataset}/published")]


def is_withdrawn(run: Publication) -> bool:
    """Whether a rollback or a manual promotion removed it from `latest`."""
    latest = layout.read_json(run.store, layout.pointer(run.manifest["dataset"]))
    return latest is not None and _withdrawn_from(latest, _pointer(run))


def _withdrawn_from(current: Pointer, run: Pointer) -> bool:
    """While a cutoff is rolled back, so are all revisions of its run, even those made since."""
    same = layout.original_id if run["cutoff"] > current["cutoff"] else str
    return same(run["run_id"]) in map(same, current["withdrawn"])


def is_published(run: Publication) -> bool:
    pointer = layout.read_json(run.store, layout.pointer(run.manifest["dataset"], run.manifest["cutoff"]))
    return pointer is not None and pointer["folder"] == run.folder


def unprotected(store: Store, dataset: str) -> str | None:
    """A warning, if the store's server accepts conditional writes but ignores their conditions."""
    if store.honours_conditions(layout.probe(dataset)):
        return None
    return (
        f"The server of {store.url('')} ignores the conditions on writes. Two runs that publish at once can "
        "then leave the older one as `latest`, or tables that do not match it. Run one at a time, also in a "
        "backfill, or use a `store` that honours If-Match and If-None-Match."
    )


def publish(
    run: Publication, by_hand: bool = False, advance: bool = True, displaces: str | None = None
) -> bool:
    """Point readers at `run`, unless a later run is published. Returns whether it is now the latest.

    Every step is idempotent, so a retry finishes what a killed attempt began. With `by_hand`, it replaces any
    other run of its cutoff. Without `advance`, `latest` stays at the cutoff where it is. The run whose id it
    `displaces` gives way although its cutoff is later.
    """
    store, dataset, cutoff = run.store, run.manifest["dataset"], run.manifest["cutoff"]

    def wins(new: Pointer, current: Pointer) -> bool:
        if not advance and new["cutoff"] != current["cutoff"]:
            return False
        if by_hand:
            return bool(new["cutoff"] >= current["cutoff"])
        later = (new["cutoff"], new["run_id"]) > (current["cutoff"], current["run_id"])
        return (later or current["run_id"] == displaces) and not _withdrawn_from(current, new)

    key = layout.pointer(dataset, cutoff)
    before, winner = store.read(key), _move(store, key, _pointer(run), wins)
    if winner["folder"] == run.folder and store.read(layout.manifest(run.folder)) is None:
        if before:
            store.write(key, before)
        else:
            store.delete([key])
        raise UserError(f"{store.url(run.folder)} has just been pruned. Run its cutoff again.")
    for table in dict.fromkeys([*open_run(store, winner["folder"]).manifest["tables"], *TABLES, ROLLUPS]):
        _copy_table(store, key, table, layout.stable_table(dataset, table, cutoff))
    return bool(_move(store, layout.pointer(dataset), winner, wins)["folder"] == run.folder)


def roll_back(store: Store, dataset: str, cutoff: str | None = None) -> Publication:
    """Make `latest` the run published for `cutoff`, or else for the cutoff before its own."""
    if cutoff is None:
        current = published(store, dataset).manifest["cutoff"]
        if not (earlier := [one for one in published_cutoffs(store, dataset) if one < current]):
            raise UserError(
                f"Nothing is published before {current}. To go back to another run of that cutoff, "
                "use --revision, or find it with `shelfcast runs` and use `shelfcast promote`."
            )
        cutoff = earlier[-1]
    run = published(store, dataset, cutoff)
    _move(store, layout.pointer(dataset), _pointer(run), lambda *_: True)
    return run


def take_back_revision(store: Store, dataset: str, cutoff: str | None = None) -> Publication:
    """Publish again what the cutoff's present revision replaced."""
    manifest = published(store, dataset, cutoff).manifest
    if "revises" not in manifest:
        raise UserError(f"The forecast of {manifest['cutoff']} is no revision. Leave out --revision.")
    folder = layout.run_folder(dataset, manifest["cutoff"], manifest["revises"])
    if store.read(layout.manifest(folder)) is None:
        raise UserError(
            f"Run {manifest['revises']} has been pruned. `shelfcast runs` lists those to promote."
        )
    publish(earlier := open_run(store, folder), by_hand=True, advance=False)
    return earlier


def _pointer(run: Publication) -> Pointer:
    names = {name: run.manifest[name] for name in ("cutoff", "run_id")}
    return {"format_version": layout.FORMAT_VERSION, **names, "folder": run.folder}


def _copy_table(store: Store, pointer: str, table: str, key: str) -> None:
    """Put the table of whichever run the pointer names at its stable path.

    If that run lacks the table, an earlier run's is emptied. A delete could not be made conditional.
    """
    for _ in range(_ATTEMPTS):
        # The version is read before the pointer, so a rival that wins meanwhile cannot be overwritten.
        version = store.version(key)
        run = open_run(store, layout.read_json(store, pointer)["folder"])
        content = run.table(table) if table in run.manifest["tables"] else _emptied(store.read(key))
        if content is None:
            return None
        with contextlib.suppress(Conflict):
            return store.write_if(key, content, version)
    raise Conflict(f"{store.url(key)} changed {_ATTEMPTS} times while we tried to write it.")


def _emptied(table: bytes | None) -> bytes | None:
    if table is None:
        return None
    import polars as pl

    pl.read_parquet(io.BytesIO(table), n_rows=0).write_parquet(empty := io.BytesIO())
    return empty.getvalue()


def _move(store: Store, key: str, pointer: Pointer, wins: Callable[[Pointer, Pointer], bool]) -> Pointer:
    """Compare-and-swap the pointer at `key` if the new one `wins`, and return what it holds afterwards.

    Moving back to an earlier run marks the current one as withdrawn, so that a retry of that run's last task
    cannot publish it again.
    """
    for _ in range(_ATTEMPTS):
        found, taken_back = store.read_versioned(key), set()
        if found:
            current = layout.decode(found[0], store.url(key))
            if current["folder"] == pointer["folder"] or not wins(pointer, current):
                return dict(current)
            back = (pointer["cutoff"], pointer["run_id"]) < (current["cutoff"], current["run_id"])
            taken_back = {*current["withdrawn"], *[current["run_id"]] * back} - {pointer["run_id"]}
        moved = pointer | {"withdrawn": sorted(taken_back)}
        with contextlib.suppress(Conflict):
            store.write_if(key, layout.encode(moved), found[1] if found else None)
            return moved
    raise Conflict(f"{store.url(key)} changed {_ATTEMPTS} times while we tried to write it.")
