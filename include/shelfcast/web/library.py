"""Find the datasets, and the runs in their stores."""

import functools
from pathlib import Path
from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.core.discovery import discover, find_dataset
from shelfcast.core.errors import NotFound, Unavailable, UserError
from shelfcast.store import Store, layout, open_store
from shelfcast.store.connections import Connections
from shelfcast.store.pointers import published_cutoffs, read_pointer
from shelfcast.store.publishing import Publication, open_run
from shelfcast.web.review import Node, Review

_KEPT = 12  # runs whose index stays in memory
_EARLIER = 4  # forecasts shown beside what happened


class Library:
    def __init__(self, folder: Path, connections: Connections) -> None:
        self._folder, self._connections = folder, connections
        self._open_store = functools.lru_cache(32)(self._new_store)
        self._review = functools.lru_cache(_KEPT)(lambda store, folder: Review(open_run(store, folder)))

    def names(self) -> list[str]:
        return sorted(dataset.name for dataset in discover(self._folder)[0].values())

    def shelf(self, name: str) -> "Shelf":
        try:
            dataset = find_dataset(self._folder, name)
        except UserError:  # its message lists datasets that this user may not see
            raise NotFound(f"There is no usable dataset named {name!r}.") from None
        # The connection's address is part of the key, so that new credentials take effect.
        address = dataset.s3_connection and self._connections(dataset.s3_connection)
        return Shelf(dataset, self._open_store(dataset.store, dataset.s3_connection, address), self._review)

    def _new_store(self, url: str, connection: str | None, address: str | None) -> Store:
        return open_store(url, connection, lambda _: address)


class Shelf:
    """One dataset's runs."""

    def __init__(self, dataset: Dataset, store: Store, review: Any) -> None:
        self.name, self.store, self._review = dataset.name, store, review

    def latest(self) -> str | None:
        pointer = read_pointer(self.store, self.name)
        return str(pointer["cutoff"]) if pointer else None

    def require_latest(self, review: Review, what: str) -> None:
        """An older forecast's periods have sold already."""
        if review.run.manifest["cutoff"] != (latest := self.latest()):
            raise UserError(
                f"Only the latest published forecast takes {what}. That is the one of {latest}: open it."
                if latest
                else f"Only a published forecast takes {what}."
            )

    def cutoffs(self) -> dict[str, Any]:
        return {"latest": self.latest(), "cutoffs": published_cutoffs(self.store, self.name)}

    def review(self, cutoff: str | None, run: str | None = None) -> Review:
        """The cutoff's published run, or the one with that id. Without a cutoff, the latest."""
        if cutoff and run:
            folder = layout.run_folder(self.name, cutoff, run)
            if not self.store.read(layout.manifest(folder)):
                if waiting := layout.read_json(self.store, layout.preliminary(folder)):
                    return Review(Publication(self.store, folder, waiting))
                folder = ""
        else:
            folder = (read_pointer(self.store, self.name, cutoff) or {}).get("folder", "")
        if not folder:
            raise NotFound(
                f"{self.name} has no such forecast. Trigger forecast_{self.name}, or choose another cutoff."
            )
        found: Review = self._review(self.store, folder)
        return found

    def around(self, cutoff: str, node: Node) -> dict[str, Any]:
        """The node's earlier forecasts, and its sales since the cutoff."""
        cutoffs = published_cutoffs(self.store, self.name)
        earlier = {one: self._card(one, node) for one in [one for one in cutoffs if one < cutoff][-_EARLIER:]}
        newest = self._card(cutoffs[-1], node) if cutoffs and cutoffs[-1] > cutoff else None
        since = zip(newest["dates"], newest["sales"], strict=True) if newest else ()
        return {
            "earlier": [
                {"cutoff": one} | {name: card[name] for name in ("future", "mean", "unlisted_mean", "parts")}
                for one, card in earlier.items()
                if card
            ],
            "since": {date: units for date, units in since if date > cutoff},
        }

    def _card(self, cutoff: str, node: Node) -> dict[str, Any] | None:
        try:
            return self.review(cutoff).card(node)
        except Unavailable:
            raise
        except UserError:  # a damaged old run is no reason to hide this one
            return None
