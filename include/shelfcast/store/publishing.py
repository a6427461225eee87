"""Make a finished run the published one, and find published runs again."""

import contextlib
import io
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from shelfcast.core.errors import Damaged, UserError, suggest
from shelfcast.core.tables import STORED
from shelfcast.store import layout
from shelfcast.store.base import Store
from shelfcast.store.issued import issued_folder, was_issued
from shelfcast.store.pointers import Pointer, keep_current, move, published_cutoffs, read_pointer

if TYPE_CHECKING:
    import polars as pl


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
    pointer = read_pointer(store, dataset, cutoff)
    if pointer is not None:
        return open_run(store, pointer["folder"])
    others = published_cutoffs(store, dataset)[-5:]
    if cutoff and others:
        raise UserError(f"{dataset} has no forecast for {cutoff}. Its newest cutoffs: {', '.join(others)}.")
    raise UserError(
        f"Nothing is published in {store.url(dataset)}. Use `shelfcast run` first, or name another --store."
    )


def issued(store: Store, dataset: str, cutoff: str | None = None) -> Publication:
    """The run that was issued for the cutoff. If none was, the published one."""
    found = published(store, dataset, cutoff)
    pointer = read_pointer(store, dataset, found.manifest["cutoff"])
    folder = pointer and issued_folder(store, dataset, pointer)
    return open_run(store, folder) if folder and folder != found.folder else found


def is_withdrawn(run: Publication) -> bool:
    """Whether a rollback or a manual promotion removed it from `latest`."""
    latest = read_pointer(run.store, run.manifest["dataset"])
    return latest is not None and _withdrawn_from(latest, _pointer(run))


def _withdrawn_from(current: Pointer, run: Pointer) -> bool:
    """While a cutoff is rolled back, so are all revisions of its run, even those made since."""
    same = layout.original_id if run["cutoff"] > current["cutoff"] else str
    return same(run["run_id"]) in map(same, current["withdrawn"])


def is_published(run: Publication) -> bool:
    pointer = read_pointer(run.store, run.manifest["dataset"], run.manifest["cutoff"])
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


@dataclass(frozen=True)
class _Claim:
    """A run's claim to be published. It is noted in the store until all readers agree."""

    pointer: Pointer  # which names the run as `issued` unless it is a backfill, or its cutoff has passed
    by_hand: bool
    advance: bool
    displaces: str | None

    def at_cutoff(self, current: Pointer | None, issued_before: str | None) -> Pointer:
        new = self.pointer
        if current is None:
            return new
        if self.by_hand:
            return new | {"issued": new["issued"] or issued_before}
        if current["folder"] == new["folder"] or _withdrawn_from(current, new):
            return current
        if was_issued(current) and not new["issued"]:
            return current
        later = new["run_id"] > current["run_id"] or (new["issued"] and not was_issued(current))
        return new if later else current

    def as_latest(self, current: Pointer | None, new: Pointer) -> Pointer:
        """`new` is the pointer that its cutoff has, whether or not this claim won there."""
        if current is None:
            return new
        if new["cutoff"] == current["cutoff"]:
            return new
        if self.by_hand:
            return new if self.advance and new["cutoff"] > current["cutoff"] else current
        ahead = new["cutoff"] > current["cutoff"] or layout.original_id(current["run_id"]) == self.displaces
        allowed = (was_issued(new) or not was_issued(current)) and not _withdrawn_from(current, new)
        return new if ahead and allowed else current


def publish(run: Publication, by_hand: bool = False, advance: bool = True) -> bool:
    """Point readers at `run`, unless a later or an issued run stands. Returns whether it is now the latest.

    Every write is idempotent, so a retry finishes what a killed attempt began. With `by_hand`, it replaces
    any other run of its cutoff. Without `advance`, `latest` stays at the cutoff where it is.
    """
    store, dataset, cutoff = run.store, run.manifest["dataset"], run.manifest["cutoff"]
    claim, note = _claim(run, by_hand, advance), layout.publishing(dataset, run.manifest["run_id"])

    def change(current: Pointer | None) -> Pointer:
        return claim.at_cutoff(
            current, issued_folder(store, dataset, current) if current and by_hand else None
        )

    key = layout.pointer(dataset, cutoff)
    try:
        store.write(note, layout.encode(asdict(claim)))
        before, winner = store.read(key), move(store, dataset, cutoff, change, by_hand)
        if winner and winner["folder"] == run.folder and store.read(layout.manifest(run.folder)) is None:
            for one in (key, layout.copy_of(key)):
                store.write(one, before) if before else store.delete([one])
            raise UserError(f"{store.url(run.folder)} has just been pruned. Run its cutoff again.")
        return _finish(store, dataset, claim)
    except UserError as error:
        raise type(error)(f"{error} {_what_is_mixed(run)}") from None


def _claim(run: Publication, by_hand: bool, advance: bool) -> _Claim:
    manifest, latest = run.manifest, None
    with contextlib.suppress(*[Damaged] * by_hand):
        latest = read_pointer(run.store, manifest["dataset"])
    standing = manifest.get("stages", {}).get("ingest", {})
    displaces = standing.get("displaces") and layout.original_id(standing["displaces"])
    issues = by_hand or not standing.get("backfill")
    if latest and layout.original_id(latest["run_id"]) != displaces:
        # Once the sales have gone on, even the latest forecast must stay as it was issued.
        late = manifest.get("hindsight") and not latest.get("hindsight") and not by_hand
        issues &= manifest["cutoff"] > latest["cutoff"] or (
            manifest["cutoff"] == latest["cutoff"] and not late
        )
    return _Claim(_pointer(run) | {"issued": run.folder if issues else None}, by_hand, advance, displaces)


def _finish(store: Store, dataset: str, claim: _Claim) -> bool:
    """Bring the cutoff's tables and `latest` into line with the cutoff's pointer, and remove the note."""
    cutoff, latest = claim.pointer["cutoff"], None

    def change(current: Pointer | None) -> Pointer | None:
        own = read_pointer(store, dataset, cutoff)
        return claim.as_latest(current, own) if own else current

    if read_pointer(store, dataset, cutoff):
        for table in dict.fromkeys(
            [*published(store, dataset, cutoff).manifest["tables"], *(one.name for one in STORED)]
        ):
            key = layout.stable_table(dataset, table, cutoff)
            keep_current(store, key, partial(_stable_content, store, dataset, cutoff, table))
        latest = move(store, dataset, None, change, claim.by_hand)
    note = layout.publishing(dataset, claim.pointer["run_id"])
    try:
        store.delete([note])
    except UserError:  # publishing needs no right to delete
        store.write(note, layout.encode({}))
    return latest is not None and latest["folder"] == claim.pointer["folder"]


def mend(store: Store, dataset: str) -> None:
    """Finish any publishing that failed halfway."""
    for note in store.keys(layout.publishing(dataset)):
        with contextlib.suppress(Damaged):
            if claim := layout.read_json(store, note):
                own = read_pointer(store, dataset, claim["pointer"]["cutoff"])
                # A promotion that never took place must not move `latest` to another run.
                by_hand = claim["by_hand"] and own is not None and own["folder"] == claim["pointer"]["folder"]
                _finish(store, dataset, _Claim(**claim | {"by_hand": by_hand}))


def _what_is_mixed(run: Publication) -> str:
    store, dataset, cutoff = run.store, run.manifest["dataset"], run.manifest["cutoff"]
    mended = "The next run finishes the work, and so does `shelfcast runs`."
    try:
        if not is_published(run):
            return "What was published is unchanged."
        stable = {
            name: store.read(layout.stable_table(dataset, name, cutoff)) for name in run.manifest["tables"]
        }
        behind = [f"tables/{name}" for name, content in stable.items() if content != run.table(name)]
        latest = read_pointer(store, dataset)
    except UserError:
        return f"The tables of {cutoff} and latest.json may now be of different runs. {mended}"
    behind += ["latest.json"] * (
        not latest or (latest["cutoff"] <= cutoff and latest["folder"] != run.folder)
    )
    rest = f", but not yet in {', '.join(behind)}" if behind else ""
    return f"Run {run.manifest['run_id']} is published for {cutoff}{rest}. {mended}"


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
    # It stands from now on, so it counts as issued even if it was a backfill.
    own = move(
        store, dataset, cutoff, lambda one: one and (one if was_issued(one) else one | {"issued": run.folder})
    )
    move(store, dataset, None, lambda _: own, by_hand=True)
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
    return {"format_version": layout.FORMAT_VERSION, **names, "folder": run.folder} | {
        "hindsight": run.manifest.get("hindsight", False)
    }


def _stable_content(store: Store, dataset: str, cutoff: str, table: str) -> bytes | None:
    """What belongs at a table's stable path: the table of whichever run is published for the cutoff.

    If that run lacks the table, an earlier run's is emptied. A delete could not be made conditional.
    """
    run = published(store, dataset, cutoff)
    if table in run.manifest["tables"]:
        return run.table(table)
    if (earlier := store.read(layout.stable_table(dataset, table, cutoff))) is None:
        return None
    import polars as pl

    pl.read_parquet(io.BytesIO(earlier), n_rows=0).write_parquet(empty := io.BytesIO())
    return empty.getvalue()
