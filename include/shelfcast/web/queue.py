"""A run's exceptions as one queue, with the notes that settle them."""

import functools
import json
from collections import defaultdict
from typing import Any

import polars as pl

from shelfcast.artifacts.earlier.manifests import with_nodes
from shelfcast.core.hierarchy import positions
from shelfcast.store import layout
from shelfcast.store.journal import Entry
from shelfcast.web.review import Review

FACTS = "id", "kind", "date", "before", "after"  # what a note keeps of its exception
_KINDS = "changes", "bias", "one_offs", "fallbacks"
_GROWN = 1.5  # an exception that has grown by this factor since its note is open again


@functools.lru_cache(4)
def exceptions_of(review: Review) -> list[dict[str, Any]]:
    """The most at stake comes first. An `id` is the same in every run."""
    lists, found = review.facts["exceptions"], []
    for kind in _KINDS:
        by_keys = defaultdict(list)
        for row in with_nodes(lists.get(kind, ())):
            by_keys[tuple(row["node"])].append(row)
        for keys, rows in by_keys.items():
            # A series is listed by its finest keys alone, and a failed model's node by all of its keys.
            levels = [
                name for name, own in review.levels.items() if kind != "fallbacks" or set(own) == set(keys)
            ]
            nodes = review.nodes.filter(pl.col("level").is_in(levels[-1:])).unique(
                keys or "level", keep="first"
            )
            places = positions(pl.DataFrame([row["node"] | {"_": 0} for row in rows]), nodes, keys)
            described = iter(review.describe(nodes[places[places >= 0]]))
            found += [
                (row, _entry(kind, row, next(described)))
                for row, at in zip(rows, places, strict=True)
                if at >= 0
            ]
    return [entry for _, entry in sorted(found, key=lambda one: -one[0]["rank"])]


def _entry(kind: str, row: dict[str, Any], node: dict[str, Any]) -> dict[str, Any]:
    identifier = layout.checksum(json.dumps([kind, sorted(row["node"].items()), row.get("date")]).encode())[
        :16
    ]
    figures = {name: row.get(name) for name in ("before", "after", "date", "until", "money")}
    return node | {"id": identifier, "kind": kind, "stake": abs(_gap(row))} | figures


def with_notes(exceptions: list[dict[str, Any]], notes: list[Entry]) -> list[dict[str, Any]]:
    """Each exception's `notes` are those that still hold. Without any, it is open."""
    by_id = defaultdict(list)
    for note in (one for one in notes if one["exception"]):
        by_id[note["exception"]["id"]].append(note)
    return [
        one | {"notes": [note for note in by_id[one["id"]] if _holds(note["exception"], one)]}
        for one in exceptions
    ]


def _holds(noted: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether the facts are still those that the note was written on."""
    if _gap(noted) * _gap(now) <= 0 or abs(_gap(now)) > _GROWN * abs(_gap(noted)):
        return False
    # A forecast that moves again, from where it had moved to, is news.
    return now["kind"] != "changes" or abs(now["before"] - noted["before"]) < abs(_gap(noted)) / 2


def _gap(row: dict[str, Any]) -> float:
    return float(row["after"] - (row.get("before") or 0))
