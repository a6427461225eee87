"""The routes of the grid, in which many nodes and periods are overridden at once."""

from collections import defaultdict
from itertools import groupby
from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter
from pydantic import Field, StrictBool

from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching
from shelfcast.decide.page_overrides import ID
from shelfcast.store.journal import withdrawn
from shelfcast.store.overrides import Override, read_overrides
from shelfcast.web.access import ROUTE, Author, Body, Offset, Reason, TheRun, TheShelf, node_of
from shelfcast.web.library import Shelf
from shelfcast.web.preview import as_if_saved, lasting_node, preview_of
from shelfcast.web.review import Review
from shelfcast.web.routes.overriding import Amount, save_checked

router = APIRouter(prefix=f"{ROUTE}/grid")
_ROWS, _CELLS = 100, 3000  # on a page, and in one save


class Cell(Body):
    node: dict[str, str]
    date: str
    set: Amount


class Block(Body):
    cells: Annotated[list[Cell], Field(min_length=1, max_length=_CELLS)]
    reason: Reason
    confirmed: StrictBool = False
    replaces: tuple[str, ...] = ()  # the ids that the preview named


@router.get("")
def numbers(
    shelf: TheShelf,
    review: TheRun,
    node: str | None = None,
    level: str | None = None,
    search: str = "",
    offset: Offset = 0,
) -> dict[str, Any]:
    """The means have the overrides as they stand, also those that are not published yet."""
    keys, solver = node_of(node, review), preview_of(review)
    found = review.select(keys, level, search) if level or search.strip() else review.require(keys)
    rows, overrides = found.slice(offset, _ROWS), read_overrides(shelf.store, shelf.name)
    means = matching(rows, review.series, review.keys) @ solver.solve(overrides)
    steps = defaultdict[Any, set[int]](set)
    for one in solver.rows(overrides).iter_rows(named=True):
        steps[_named(one, review)] |= set(range(one["start"], one["end"] + 1))
    nodes = [
        one | {"mean": mean, "overridden": sorted(steps[_named(one["node"], review)])}
        for one, mean in zip(review.describe(rows), means.tolist(), strict=True)
    ]
    return {"count": found.height, "rows": _ROWS, "nodes": nodes}


@router.post("/preview")
def preview(block: Block, author: Author, shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    solver, overrides = preview_of(review), read_overrides(shelf.store, shelf.name)
    own = _proposed(block, author, shelf, review)
    replaced, rests = _replaced(overrides, own, review)
    kept, new = withdrawn(overrides, [one["id"] for one in replaced], author), as_if_saved([*rests, *own])
    solver.check(kept, new)
    edited = pl.concat(map(review.find, {tuple(one.node.items()): one.node for one in block.cells}.values()))
    dates = [one.date for one in block.cells]
    top, nodes = solver.effect(overrides, [*kept, *new], dates, [review.find(review.top()), edited])
    return {"top": top[0], "nodes": nodes, "count": edited.height, "replaces": replaced}


@router.post("", status_code=201)
def add(block: Block, author: Author, shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    own = _proposed(block, author, shelf, review)

    def rests(others: list[Override]) -> list[Override]:
        replaced, found = _replaced(others, own, review)
        if news := [one for one in replaced if one["id"] not in block.replaces]:
            raise UserError(
                f"{news[0]['author']} has overridden some of these numbers ({news[0]['reason']}). Preview "
                "again, to see what yours would replace."
            )
        if len(replaced) != len(set(block.replaces)):
            raise UserError("An override of these numbers has been withdrawn meanwhile. Preview again.")
        return found

    new = [*rests(read_overrides(shelf.store, shelf.name)), *own]
    return {"overrides": save_checked(shelf, review, new, block.replaces, rests)}


def _proposed(block: Block, author: str, shelf: Shelf, review: Review) -> list[Override]:
    """A node's neighbouring cells with one amount become one override."""
    shelf.require_latest(review, "overrides")
    future, by_node, found = review.about["future"], defaultdict[Any, dict[str, float]](dict), []
    for cell in block.cells:
        if cell.date not in future:
            raise UserError(f"A cell's `date` must be a period from {future[0]} to {future[-1]}.")
        if by_node[tuple(sorted(cell.node.items()))].setdefault(cell.date, cell.set) != cell.set:
            raise UserError(f"One node has two amounts for {cell.date}. Leave one out.")
    if len(by_node) > _ROWS:
        raise UserError(
            f"One save can change {_ROWS} nodes, and this has {len(by_node):,}. Save it in parts."
        )
    common = {"cutoff": review.run.manifest["cutoff"], "frequency": review.dataset.frequency, "scale": None}
    common |= {"reason": block.reason, "confirmed": block.confirmed, "author": author}
    for keys, amounts in by_node.items():
        node, exact = lasting_node(review, review.describe(review.require(dict(keys)))[0]["node"])
        for amount, run in groupby(future, amounts.get):
            if amount is not None:
                dates = list(run)
                found.append(
                    common
                    | {"node": node, "start": dates[0], "end": dates[-1], "set": amount, "exact": exact}
                )
    return found


def _replaced(
    overrides: list[Override], new: list[Override], review: Review
) -> tuple[list[Override], list[Override]]:
    """The page's overrides of the very cells that the `new` ones set, and copies for their other periods."""
    future, taken = review.about["future"], defaultdict[Any, set[str]](set)
    for one in new:
        taken[_named(one["node"], review)] |= {date for date in future if one["start"] <= date <= one["end"]}
    by_id, replaced, rests = {one["id"]: one for one in overrides}, [], []
    for row in preview_of(review).rows(overrides).drop_nulls(ID).iter_rows(named=True):
        old, dates, gone = by_id[row[ID]], future[row["start"] : row["end"] + 1], taken[_named(row, review)]
        if gone.isdisjoint(dates):
            continue
        replaced.append(old)
        for is_gone, run in groupby(dates, gone.__contains__):
            if not is_gone:
                left = list(run)
                rests.append(
                    old
                    | {
                        "start": left[0],
                        "end": left[-1],
                        "batch": None,
                        "confirmed": True,
                        "rest_of": old["id"],
                    }
                )
    return replaced, rests


def _named(keys: dict[str, Any], review: Review) -> tuple[Any, ...]:
    return tuple(map(keys.get, review.dataset.keys))
