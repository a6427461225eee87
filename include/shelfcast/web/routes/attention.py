"""The routes of the queue: what needs a look, and what planners note about it and about past sales."""

from typing import Annotated, Any, Self

from fastapi import APIRouter
from pydantic import Field, StrictBool, StringConstraints, model_validator

from shelfcast.core.errors import NotFound, UserError
from shelfcast.decide.corrections import fits
from shelfcast.store.journal import Entry, in_force, stamped
from shelfcast.store.notes import NOTES, corrections
from shelfcast.web.access import ROUTE, Author, Body, TheRun, TheShelf
from shelfcast.web.preview import lasting_node
from shelfcast.web.queue import FACTS, exceptions_of, with_notes
from shelfcast.web.review import Review

router = APIRouter(prefix=ROUTE)


class Note(Body):
    """Either of an `exception`, or of a `node`'s sales from `start` to `end`."""

    note: Annotated[str, StringConstraints(strip_whitespace=True, max_length=1000)] = ""
    exception: Annotated[str | None, Field(max_length=100)] = None
    node: dict[str, str] | None = None
    start: str | None = None
    end: str | None = None
    real: StrictBool | None = None  # whether those sales were real demand

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        stated = [one is not None for one in (self.node, self.start, self.end)]
        if any(stated) if self.exception else not (all(stated[:2]) and self.real is not None):
            raise ValueError("give either `exception`, or `node`, `start` and `real`")
        return self


@router.get("/exceptions")
def exceptions(shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    return {"exceptions": with_notes(exceptions_of(review), in_force(NOTES.read(shelf.store, shelf.name)))}


@router.get("/notes")
def notes(shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    saved = NOTES.read(shelf.store, shelf.name)
    misfits = {one["id"] for one in corrections(saved) if not fits(one, review.dataset)}
    return {"notes": [one | {"misfit": one["id"] in misfits} for one in saved]}


@router.post("/notes", status_code=201)
def add(note: Note, author: Author, shelf: TheShelf, review: TheRun) -> Entry:
    node, start, end, exception = note.node, note.start, note.end, None
    if note.exception:
        exception = next((one for one in exceptions_of(review) if one["id"] == note.exception), None)
        if exception is None:
            raise NotFound("This forecast has no such exception. Reload the page.")
        if note.real is not None and exception["kind"] != "one_offs":
            raise UserError(
                "Only a one-off can be called real demand or not. For other sales, name their dates."
            )
        node, start, end = (exception[name] for name in ("node", "date", "until"))
    else:
        dates, ends = review.about["dates"], [start or "", note.end or start or ""]
        if not set(ends) <= set(dates) or ends != sorted(ends):
            raise UserError(
                f"Choose periods from {dates[0]} to {dates[-1]}, with the first not after the last."
            )
    assert node is not None
    entry: Entry = {
        "cutoff": review.run.manifest["cutoff"],
        "node": node,
        "note": note.note,
        "author": author,
    }
    entry |= {"exception": exception and {name: exception[name] for name in FACTS}, "demand": None}
    if note.real is not None:
        entry["node"], exact = lasting_node(review, node)
        entry["demand"] = {"start": start, "end": end or start, "real": note.real}
        entry["demand"] |= {"frequency": review.dataset.frequency, "exact": exact}
    entry = stamped(entry)
    NOTES.add(shelf.store, shelf.name, [entry], lambda others: _unless_contradicted(others, entry, review))
    return entry


@router.post("/notes/{identifier}/withdraw", status_code=204)
def take_back(identifier: str, author: Author, shelf: TheShelf) -> None:
    NOTES.withdraw(shelf.store, shelf.name, identifier, author)


def _unless_contradicted(others: list[Entry], new: Entry, review: Review) -> list[Entry]:
    for own in corrections([new]):
        for one in corrections(in_force(others)):
            shared = one["node"].keys() & own["node"].keys()
            alike = all(one["node"][key] == own["node"][key] for key in shared) and fits(one, review.dataset)
            if (
                alike
                and one["real"] != own["real"]
                and max(one["start"], own["start"]) <= min(one["end"], own["end"])
            ):
                raise UserError(
                    f"{one['author']} has said that the sales from {one['start']} to {one['end']} were "
                    f"{'real' if one['real'] else 'no real'} demand. Withdraw that note first."
                )
    return others
