"""The routes. docs/review.md describes them to users."""

import codecs
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from shelfcast.core.errors import NotFound, Unavailable, UserError
from shelfcast.report.render import asset, render_report
from shelfcast.store.export import encode_table
from shelfcast.store.publishing import is_published
from shelfcast.store.reports import report_facts
from shelfcast.web.library import Library, Shelf
from shelfcast.web.overriding import Editor, add_override_routes
from shelfcast.web.review import Node, Review

_HERE = Path(__file__).parent
_PAGE_SIZE = 50
_ASSETS = dict.fromkeys(("vega.js", "charts.js", "shelfcast.css"), "report") | dict.fromkeys(
    ("review.js", "exceptions.js", "explanation.js", "overrides.js", "review.css"), "web"
)
_TYPES = {
    "js": "text/javascript",
    "css": "text/css",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
# These become parts of paths in the store.
Cutoff = Annotated[str | None, Query(pattern=r"^\d{4}-\d\d-\d\d(T\d\d:\d\d)?$")]
RunId = Annotated[str | None, Query(pattern=r"^\d+T\d+-[0-9a-f]+$")]


def create_app(
    library: Library,
    login: Callable[..., Any],
    may_read: Callable[[Any, str], bool],
    editor: Editor = lambda user, name: None,
) -> FastAPI:
    """`login` is a dependency that gives the user or refuses. `may_read` takes a user and a dataset."""
    app = FastAPI(dependencies=[Depends(login)], openapi_url=None)
    user_of = Depends(login)

    def permitted(name: str, user: Any = user_of) -> Shelf:
        if not may_read(user, name):
            raise HTTPException(403, f"You need read access to the DAG forecast_{name}.")
        return library.shelf(name)

    shelf_of = Depends(permitted)

    def chosen(cutoff: Cutoff = None, run: RunId = None, shelf: Shelf = shelf_of) -> Review:
        return shelf.review(cutoff, run)

    review_of = Depends(chosen)
    add_override_routes(app, user_of, shelf_of, review_of, editor)

    @app.get("/")
    def page() -> Response:
        return Response(
            (_HERE / "page.html").read_bytes(),
            media_type="text/html",
            headers={"Content-Security-Policy": _POLICY},
        )

    @app.get("/assets/{file}")
    def static(file: str) -> Response:
        if file not in _ASSETS:
            raise HTTPException(404)
        content = asset(file) if _ASSETS[file] == "report" else (_HERE / "assets" / file).read_bytes()
        return Response(
            content,
            media_type=_TYPES[file.rpartition(".")[2]],
            headers={"Cache-Control": "private, max-age=600"},
        )

    @app.get("/api/datasets")
    def datasets(user: Any = user_of) -> dict[str, Any]:
        return {"datasets": [name for name in library.names() if may_read(user, name)]}

    @app.get("/api/datasets/{name}")
    def cutoffs(shelf: Shelf = shelf_of) -> dict[str, Any]:
        return shelf.cutoffs()

    @app.get("/api/datasets/{name}/node")
    def one_node(node: str | None = None, shelf: Shelf = shelf_of, review: Review = review_of) -> Response:
        keys, manifest = _node(node, review), review.run.manifest
        if (card := review.card(keys)) is None:
            raise NotFound(f"The forecast of {manifest['cutoff']} has no such node. It may be retired.")
        run = {name: manifest[name] for name in ("cutoff", "run_id", "gate")}
        run |= {"frequency": manifest["settings"]["frequency"], "published": is_published(review.run)}
        place = {"parents": review.parents(keys), "splits": review.splits(keys)}
        return JSONResponse(run | place | card | shelf.around(manifest["cutoff"], keys))

    @app.get("/api/datasets/{name}/nodes")
    def several_nodes(
        node: str | None = None,
        level: str | None = None,
        search: str = "",
        offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
        review: Review = review_of,
    ) -> dict[str, Any]:
        found = review.select(_node(node, review), level, search)
        return {"count": found.height, "nodes": review.describe(found.slice(offset, _PAGE_SIZE))}

    @app.get("/api/datasets/{name}/exceptions")
    def exceptions(review: Review = review_of) -> dict[str, Any]:
        return {"exceptions": review.exceptions}

    @app.get("/api/datasets/{name}/download")
    def download(
        kind: Annotated[Literal["csv", "xlsx"], Query(alias="format")] = "csv",
        node: str | None = None,
        level: str | None = None,
        search: str = "",
        bom: bool = False,  # Excel needs a byte-order mark, and Python's csv module takes it for text
        review: Review = review_of,
    ) -> Response:
        keys, manifest = _node(node, review), review.run.manifest
        rows = review.select(keys, level, search)
        table = review.forecasts(rows if search.strip() else pl.concat([review.find(keys), rows]))
        file = f"{manifest['dataset']}-{manifest['cutoff'].replace(':', '')}.{kind}"
        return Response(
            codecs.BOM_UTF8 * (bom and kind == "csv") + encode_table(table, f".{kind}"),
            media_type=_TYPES[kind],
            headers={"Content-Disposition": f'attachment; filename="{file}"'},
        )

    @app.get("/api/datasets/{name}/report")
    def report(review: Review = review_of) -> Response:
        return Response(render_report(report_facts(review.run)), media_type="text/html")

    @app.exception_handler(UserError)
    def explain(request: Request, error: UserError) -> Response:
        status = 404 if isinstance(error, NotFound) else 503 if isinstance(error, Unavailable) else 400
        return JSONResponse({"detail": str(error)}, status)

    return app


def _node(text: str | None, review: Review) -> Node:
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
