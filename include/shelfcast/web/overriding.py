"""The routes that list, preview, save and withdraw overrides."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, Self

from fastapi import Depends, FastAPI, HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REVISION
from shelfcast.artifacts.published import stored
from shelfcast.core.errors import NotFound, UserError
from shelfcast.decide.page_overrides import ID, exact_keys
from shelfcast.store.overrides import Override, read_overrides, save, withdraw
from shelfcast.web.library import Shelf
from shelfcast.web.preview import Preview
from shelfcast.web.review import Review

Editor = Callable[[Any, str], str | None]  # from a user and a dataset: their name, if they may edit it
_KEPT = 2  # runs whose series' means stay in memory
_ROUTE = "/api/datasets/{name}/overrides"
_Amount = Annotated[float, Field(ge=0, le=1e15, strict=True)] | None


class Proposal(BaseModel):
    model_config = ConfigDict(extra="forbid")

    node: dict[str, str]
    start: str
    end: str | None = None
    set: _Amount = None
    scale: _Amount = None
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]
    confirmed: Annotated[bool, Field(strict=True)] = False

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.set is None) == (self.scale is None):
            raise ValueError("give either `set` or `scale`")
        return self


def add_override_routes(app: FastAPI, user_of: Any, shelf_of: Any, review_of: Any, editor: Editor) -> None:
    """The three dependencies give the request's user, its dataset's shelf and its run."""

    def author(name: str, request: Request, user: Any = user_of) -> str:
        _refuse_other_sites(request)
        if not (found := editor(user, name)):
            raise HTTPException(403, f"You need edit access to the DAG forecast_{name}.")
        return found

    author_of, preview_of = Depends(author), functools.lru_cache(_KEPT)(Preview)

    @app.get(_ROUTE)
    def history(
        name: str, user: Any = user_of, shelf: Shelf = shelf_of, review: Review = review_of
    ) -> dict[str, Any]:
        overrides, given = read_overrides(review.run.store, name), _given(review)
        applied = given & set(review.run.manifest["stages"].get("overrides", {}).get("from_page", ()))
        seen, misfits = Preview(review).sort_out(overrides)
        due = {one["id"] for one in seen}
        listed = [
            one | {"due": one["id"] in due, "applied": one["id"] in applied, "misfit": misfits.get(one["id"])}
            for one in overrides
        ]
        return {
            "editable": bool(editor(user, name)),
            "latest": review.run.manifest["cutoff"] == shelf.latest(),
            "unpublished": len(due ^ given),
            "overrides": listed,
        }

    @app.post(f"{_ROUTE}/preview")
    def preview(
        name: str,
        proposal: Proposal,
        author: str = author_of,
        shelf: Shelf = shelf_of,
        review: Review = review_of,
    ) -> dict[str, Any]:
        solver = preview_of(review)
        new = _override(proposal, author, shelf, solver)
        return solver.effect(read_overrides(shelf.store, name), _as_if_saved(new), proposal.node)

    @app.post(_ROUTE, status_code=201)
    def add(
        name: str,
        proposal: Proposal,
        author: str = author_of,
        shelf: Shelf = shelf_of,
        review: Review = review_of,
    ) -> Override:
        solver = preview_of(review)
        new = _override(proposal, author, shelf, solver)

        def check(others: list[Override]) -> None:
            if to_confirm := solver.check(others, _as_if_saved(new)):
                raise HTTPException(409, f"{to_confirm} A change this large is saved only if you confirm it.")

        return save(shelf.store, name, new, check)

    @app.post(_ROUTE + "/{identifier}/withdraw", status_code=204)
    def take_back(name: str, identifier: str, author: str = author_of, shelf: Shelf = shelf_of) -> None:
        withdraw(shelf.store, name, identifier, author)


def _refuse_other_sites(request: Request) -> None:
    """Another site's page could write with the user's cookie. A browser says where a request comes from,
    and lets no form send JSON."""
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind != "application/json" or request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(
            403, "A change must come from the Forecasts page, or be sent as application/json."
        )


def _override(proposal: Proposal, author: str, shelf: Shelf, solver: Preview) -> Override:
    review = solver.review
    manifest, future = review.run.manifest, review.about["future"]
    if manifest["cutoff"] != (latest := shelf.latest()):  # an older one's periods have sold already
        raise UserError(
            f"Only the latest published forecast takes overrides. That is the one of {latest}: open it."
            if latest
            else "Only a published forecast takes overrides."
        )
    if review.find(proposal.node).is_empty():
        raise NotFound(f"The forecast of {manifest['cutoff']} has no such node. It may be retired.")
    start, end = proposal.start, proposal.end or proposal.start
    if not {start, end} <= set(future) or end < start:
        raise UserError(f"`start` and `end` must be periods from {future[0]} to {future[-1]}, in that order.")
    node = dict(proposal.node)
    if manifest["settings"]["clustering"]["as_level"] and node.pop("cluster", None) and not node:
        raise UserError(
            "A cluster has other stores in every run, so it takes no override. Choose its stores."
        )
    return {
        "cutoff": manifest["cutoff"],
        "frequency": manifest["settings"]["frequency"],
        **proposal.model_dump() | {"node": node, "end": end},
        "exact": exact_keys(node, solver.dataset, solver.ingested),
        "author": author,
    }


def _as_if_saved(override: Override) -> Override:
    return override | {"id": "new", "saved": "", "withdrawn": None}


def _given(review: Review) -> set[str]:
    """The ids of the page's overrides that the run was given, of which it may have left some out."""
    run = review.run
    file = REVISION.page_overrides if "revises" in run.manifest else INGEST.page_overrides
    return set(stored(run, file, [ID])[ID]) if run.has(file.path) else set()
