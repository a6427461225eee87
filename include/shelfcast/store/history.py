"""The runs in a store: list them, and remove old ones."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from shelfcast.core.errors import Damaged, UserError
from shelfcast.store import layout
from shelfcast.store.base import Store
from shelfcast.store.issued import issued_folder
from shelfcast.store.pointers import published_cutoffs, read_pointer
from shelfcast.store.publishing import Publication, open_run

# Each folder, and its command.
TRIALS = {"backtests": "backtest", "what_ifs": "what-if", "discounts": "discount", "replays": "replay"}
# A run is `unclear` if its cutoff has no sound pointer, so that it may be the published one.
_KEPT = "latest", "published", "issued", "unclear"


@dataclass(frozen=True)
class Entry:
    cutoff: str
    id: str
    folder: str
    state: str  # one of _KEPT, or hindsight, superseded, held, finished (one of the TRIALS) or unfinished

    @property
    def started(self) -> datetime:
        return datetime.strptime(self.id.partition("-")[0], layout.ID_TIME).replace(tzinfo=UTC)


def list_runs(store: Store, dataset: str, kind: str = "runs") -> list[Entry]:
    """By cutoff, then by starting time."""
    files = defaultdict(set)
    for key in store.keys(f"{dataset}/{kind}"):
        if len(parts := key.split("/", 4)) == 5:
            files[layout.cutoff_of(parts[2]), parts[3]].add(parts[4])
    pointed, entries = _pointed_at(store, dataset) if kind == "runs" else {}, []
    settled = {layout.cutoff_of(folder.split("/")[2]) for folder in pointed}
    for cutoff, run_id in sorted(files):
        folder = layout.run_folder(dataset, cutoff, run_id, kind)
        if folder in pointed or "manifest.json" not in files[cutoff, run_id]:
            state = pointed.get(folder, "unfinished")
        elif kind == "runs":
            manifest = open_run(store, folder).manifest
            state = "hindsight" if manifest.get("hindsight") else "superseded"
            state = "held" if manifest["gate"]["held"] else state if cutoff in settled else "unclear"
        else:
            state = "finished"
        entries.append(Entry(cutoff, run_id, folder, state))
    return entries


def find_run(
    store: Store, dataset: str, run_id: str | None, kind: str = "runs", cutoff: str | None = None
) -> Publication:
    """The finished run with that id, or else the newest."""
    entries = [one for one in list_runs(store, dataset, kind) if one.state != "unfinished"]
    if not (entries := [one for one in entries if run_id in (None, one.id) and cutoff in (None, one.cutoff)]):
        command = TRIALS.get(kind, "run")
        what = (
            f"run {run_id!r}. `shelfcast runs` lists them"
            if run_id
            else f"{command}. Use `shelfcast {command}` first"
        )
        raise UserError(f"{store.url(dataset)} has no finished {what}.")
    return open_run(store, max(entries, key=lambda one: one.id).folder)


def prune(store: Store, dataset: str, days: float, dry_run: bool = False) -> list[Entry]:
    """Remove the runs and TRIALS that started more than `days` ago, but for the published and issued ones."""
    limit, removed = datetime.now(UTC) - timedelta(days=days), []
    entries = [one for kind in ("runs", *TRIALS) for one in list_runs(store, dataset, kind)]
    kept = {one.folder for one in entries if one.state in _KEPT}
    kept |= set(map(layout.original_folder, kept))  # a revision reads the files of its original
    for entry in entries:
        if entry.folder in kept or entry.started > limit:
            continue
        if dry_run or _remove(store, dataset, entry):
            removed.append(entry)
    return removed


def _remove(store: Store, dataset: str, entry: Entry) -> bool:
    """Delete a run, unless it has just been published. Returns whether it was deleted.

    The manifest is deleted first, so that a partly deleted run counts as unfinished and cannot be published.
    """
    key = layout.manifest(entry.folder)
    manifest = store.read(key)
    store.delete([key])
    pointed = _pointed_at(store, dataset, entry.cutoff)
    if manifest and entry.folder in (*pointed, *map(layout.original_folder, pointed)):  # promoted meanwhile
        store.write(key, manifest)
        return False
    store.delete(store.keys(entry.folder))
    return True


def _pointed_at(store: Store, dataset: str, cutoff: str | None = None) -> dict[str, str]:
    """Map each run folder that a sound pointer names to its state: latest, published or issued."""
    states = {}
    for one in (*([cutoff] if cutoff else published_cutoffs(store, dataset)), None):
        with contextlib.suppress(Damaged):
            if pointer := read_pointer(store, dataset, one):
                if one and (folder := issued_folder(store, dataset, pointer)):
                    states[folder] = "issued"
                states[pointer["folder"]] = "published" if one else "latest"
    return states
