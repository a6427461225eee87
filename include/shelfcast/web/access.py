"""What every route starts from: who asks, for which dataset and run, and whether they may change it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from pydantic import BaseModel, ConfigDict, StringConstraints

from shelfcast.core.errors import UserError
from shelfcast.web.library import Shelf
from shelfcast.web.review import Node, Review

ROUTE = "/api/datasets/{name}"
# These become parts of paths in the store.
Cutoff = Annotated[str | None, Query(pattern=r"^\d{4}-\d\d-\d\d(T\d\d:\d\d)?$")]
RunId = Annotated[str | None, Query(pattern=r"^\d+T\d+-[0-9a-f]+$")]
Offset = Annotated[int, Query(ge=0, lt=2**31)]
Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]
Editor = Callable[[Any, str], str | None]  # from a user and a dataset: their name, if they may edit it


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


@dataclass(frozen=True)
class Access:
    """What Airflow supplies. The application keeps it as `state.access`."""

    shelf: Callable[[str], Shelf]
    may_read: Callable[[Any, str], bool]
    editor: Editor


def _shelf(name: str, request: Request) -> Shelf:
    access: Access = request.app.state.access
    if not access.may_read(request.state.user, name):
        raise HTTPException(403, f"You need read access to the DAG forecast_{name}.")
    return access.shelf(name)


TheShelf = Annotated[Shelf, Depends(_shelf)]


def _review(shelf: TheShelf, cutoff: Cutoff = None, run: RunId = None) -> Review:
    return shelf.review(cutoff, run)


def _editable(name: str, request: Request) -> bool:
    return bool(request.app.state.access.editor(request.state.user, name))


def _author(name: str, request: Request) -> str:
    # Another site's page could write with the user's cookie. A browser says where a request comes from, and
    # lets no form send JSON.
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind != "application/json" or request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(
            403, "A change must come from the Forecasts page, or be sent as application/json."
        )
    if not (found := request.app.state.access.editor(request.state.user, name)):
        raise HTTPException(403, f"You need edit access to the DAG forecast_{name}.")
    return str(found)


TheRun = Annotated[Review, Depends(_review)]
Editable = Annotated[bool, Depends(_editable)]
Author = Annotated[str, Depends(_author)]


def node_of(text: str | None, review: Review) -> Node:
    if text is None:
        return review.top()
    try:
        node = json.loads(text)
        if isinstance(node, dict) and all(
            isinstance(value, str) and value.encode() for value in node.values()
        ):
            return node
    except (ValueError, RecursionError):
        pass
    raise UserError('`node` must be a JSON object of keys and texts, such as {"store": "007"}.')
