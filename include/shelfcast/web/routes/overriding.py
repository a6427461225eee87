"""The routes that list, preview, save, withdraw and restore overrides."""

from collections.abc import Callable, Collection
from typing import Annotated, Any, Self

import polars as pl
from fastapi import APIRouter, HTTPException
from pydantic import Field, StrictBool, model_validator

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REVISION
from shelfcast.artifacts.published import stored
from shelfcast.core.catalog import WHERE
from shelfcast.core.errors import UserError
from shelfcast.decide.page_overrides import ID
from shelfcast.store.journal import in_force, named, withdrawn
from shelfcast.store.overrides import Override, read_overrides, save, withdraw
from shelfcast.web.access import ROUTE, Author, Body, Editable, Reason, TheRun, TheShelf, node_of
from shelfcast.web.library import Shelf
from shelfcast.web.preview import Preview, as_if_saved, lasting_node, preview_of
from shelfcast.web.review import Review

router = APIRouter(prefix=f"{ROUTE}/overrides")
Amount = Annotated[float, Field(ge=0, le=1e15, strict=True)]
_STAMP = "id", "batch", "saved", "withdrawn", "withdrawn_by"


class Proposal(Body):
    node: dict[str, str]
    start: str
    end: str | None = None
    set: Amount | None = None
    scale: Amount | None = None
    reason: Reason
    confirmed: StrictBool = False

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.set is None) == (self.scale is None):
            raise ValueError("give either `set` or `scale`")
        return self


@router.get("")
def history(
    shelf: TheShelf, review: TheRun, editable: Editable, node: str | None = None, moving: bool = False
) -> dict[str, Any]:
    """With `moving`, only those that move the `node` in this forecast, and the file's too."""
    overrides, solver = read_overrides(shelf.store, shelf.name), Preview(review)
    given = _given(review)
    applied = given & set(review.run.manifest["stages"].get("overrides", {}).get("from_page", ()))
    seen, misfits = solver.sort_out(overrides)
    due = {one["id"] for one in seen}
    listed = [
        one | {"due": one["id"] in due, "applied": one["id"] in applied, "misfit": misfits.get(one["id"])}
        for one in overrides
    ]
    found = {"editable": editable, "latest": review.run.manifest["cutoff"] == shelf.latest()}
    found |= {"unpublished": len(due ^ given)}
    if not moving:
        return found | {"overrides": listed}
    # Withdrawn ones are sought too, since they may still be in this forecast, and can be restored.
    rows = solver.moving([one | {"withdrawn": None} for one in overrides], node_of(node, review))
    ids = set(rows[ID])
    listed = [one for one in listed if one["id"] in ids or one["misfit"]]
    return found | {"overrides": listed, "from_file": _of_file(rows.filter(pl.col(ID).is_null()), review)}


def unpublished(shelf: Shelf, review: Review) -> int:
    """How many overrides were saved or withdrawn since the run was given them."""
    due = {one["id"] for one in Preview(review).sort_out(read_overrides(shelf.store, shelf.name))[0]}
    return len(due ^ _given(review))


@router.post("/preview")
def preview(proposal: Proposal, author: Author, shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    solver, overrides = preview_of(review), read_overrides(shelf.store, shelf.name)
    (one,) = new = as_if_saved([_proposed(proposal, author, shelf, review)])
    solver.check(overrides, new)
    beneath = review.select(proposal.node, next(iter(review.splits(proposal.node)), None), "")
    dates = [date for date in review.about["future"] if one["start"] <= date <= one["end"]]
    path = map(review.find, [*review.parents(proposal.node), proposal.node])
    *parents, own, children = solver.effect(overrides, [*overrides, *new], dates, [*path, beneath])
    return {
        "parents": [rows[0] for rows in parents],
        "node": own[0],
        "children": children,
        "count": beneath.height,
    }


@router.post("", status_code=201)
def add(proposal: Proposal, author: Author, shelf: TheShelf, review: TheRun) -> Override:
    return save_checked(shelf, review, [_proposed(proposal, author, shelf, review)])[0]


@router.post("/{identifier}/withdraw", status_code=204)
def take_back(identifier: str, author: Author, shelf: TheShelf) -> None:
    withdraw(shelf.store, shelf.name, identifier, author)


@router.post("/{identifier}/restore", status_code=201)
def restore(identifier: str, author: Author, shelf: TheShelf) -> dict[str, Any]:
    """Nothing is ever taken out of the list, so this saves a copy."""
    found = named(saved := read_overrides(shelf.store, shelf.name), identifier)
    if not (last := max(one["withdrawn"] or "" for one in found)):
        raise UserError("It has not been withdrawn. Reload the page.")
    copies = [
        {name: value for name, value in one.items() if name not in _STAMP} | {"author": author}
        for one in found
        if one["withdrawn"] == last
    ]
    family = {one["id"] for one in found}  # and what the grid left of them, which they replace
    for one in saved:
        family |= {one["id"]} if one.get("rest_of") in family else set()
    rests = [one["id"] for one in in_force(saved) if one.get("rest_of") in family]
    return {"overrides": save_checked(shelf, shelf.review(None), copies, rests)}


def save_checked(
    shelf: Shelf,
    review: Review,
    new: list[Override],
    replaced: Collection[str] = (),
    also: Callable[[list[Override]], object] = list,
) -> list[Override]:
    """`also` gets the others at the moment of writing, and may refuse."""

    def check(others: list[Override]) -> None:
        also(others)
        if to_confirm := preview_of(review).check(withdrawn(others, replaced, ""), as_if_saved(new)):
            raise HTTPException(409, f"{to_confirm} A change this large is saved only if you confirm it.")

    return save(shelf.store, shelf.name, new, check, replaced)


def _proposed(proposal: Proposal, author: str, shelf: Shelf, review: Review) -> Override:
    shelf.require_latest(review, "overrides")
    node, exact = lasting_node(review, proposal.node)
    start, end, future = proposal.start, proposal.end or proposal.start, review.about["future"]
    if not {start, end} <= set(future) or end < start:
        raise UserError(f"`start` and `end` must be periods from {future[0]} to {future[-1]}, in that order.")
    return {
        "cutoff": review.run.manifest["cutoff"],
        "frequency": review.dataset.frequency,
        **proposal.model_dump() | {"node": node, "end": end},
        "exact": exact,
        "author": author,
    }


def _of_file(rows: pl.DataFrame, review: Review) -> list[dict[str, Any]]:
    future = review.about["future"]
    return [
        {"node": {key: row[key] for key in review.dataset.keys if row[key] is not None}}
        | {"start": future[max(row["start"], 0)], "end": future[min(row["end"], len(future) - 1)]}
        | {name: row[name] for name in ("set", "scale", "author", "reason")}
        | {"source": row[WHERE]}
        for row in rows.iter_rows(named=True)
    ]


def _given(review: Review) -> set[str]:
    """The ids of the page's overrides that the run was given, of which it may have left some out."""
    run = review.run
    file = REVISION.page_overrides if "revises" in run.manifest else INGEST.page_overrides
    return set(stored(run, file, [ID])[ID]) if run.has(file.path) else set()
