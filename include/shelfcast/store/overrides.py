"""The overrides that planners save in the Forecasts page, withdrawn ones too."""

from collections.abc import Callable, Collection
from typing import Any

from shelfcast.core.errors import UserError
from shelfcast.store.base import Store
from shelfcast.store.journal import Entry, Journal, in_force, named, new_id, stamped, withdrawn

Override = Entry
_JOURNAL = Journal(
    "overrides",
    dict.fromkeys(("frequency", "start", "end", "reason"), str)
    | dict.fromkeys(("set", "scale"), int | float | None)
    | {"node": dict},
    ": `shelfcast export DATASET.yaml --table overrides` lists those in the published forecast",
)
read_overrides = _JOURNAL.read


def save(
    store: Store,
    dataset: str,
    overrides: list[Override],
    check: Callable[[list[Override]], object],
    replaced: Collection[str] = (),
) -> list[Override]:
    """Add the `overrides`, and withdraw those with the `replaced` ids in the name of the last one's author.

    `check` gets all others as they stand at the moment of writing, and may refuse.
    """
    batch = {"batch": new_id()} if len(overrides) > 1 else {}
    saved = [stamped(batch | one) for one in overrides]

    def checked(others: list[Override]) -> list[Override]:
        check(others)
        refuse_twins(kept := withdrawn(others, replaced, saved[-1]["author"]), saved)
        return kept

    _JOURNAL.add(store, dataset, saved, checked)
    return saved


def refuse_twins(others: list[Override], new: list[Override]) -> None:
    meanings = set(map(_meaning, new))
    for one in in_force(others):
        if _meaning(one) in meanings:
            raise UserError(
                f"This override is already saved, by {one['author']} ({one['reason']}). "
                "To replace it, withdraw it first."
            )


def withdraw(store: Store, dataset: str, identifier: str, author: str) -> None:
    """Its twins go with it. Earlier releases saved an override as often as they were asked to."""

    def marked(overrides: list[Override]) -> list[Override]:
        meanings = set(map(_meaning, in_force(named(overrides, identifier))))
        return withdrawn(overrides, {one["id"] for one in overrides if _meaning(one) in meanings}, author)

    _JOURNAL.change(store, dataset, marked)


def _meaning(one: Override) -> tuple[Any, ...]:
    amounts = (one[name] and round(one[name], 9) for name in ("set", "scale"))  # 1 + 0.14 is not 1.14
    return frozenset(one["node"].items()), one["frequency"], one["start"], one["end"], *amounts
