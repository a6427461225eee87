"""The application. docs/routes.md describes its routes to users."""

from collections.abc import Callable
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from shelfcast.core.errors import NotFound, Unavailable, UserError
from shelfcast.web.access import Access, Editor
from shelfcast.web.library import Library
from shelfcast.web.routes import attention, buying, files, forecasts, grid, overriding, prices, record

# What to do about a value that is refused, by the kind of its fault.
_MENDS = {
    "string_too_short": "is blank. Fill it in",
    "string_too_long": "is too long. Keep it to {max_length:,} characters",
    "less_than_equal": "is too large. The most is {le:,.0f}",
    "greater_than_equal": "is too small. The least is {ge:,.0f}",
    "too_short": "is empty",
    "too_long": "has too many entries. The most is {max_length:,}",
    "missing": "is missing",
}
_FIELDS = dict.fromkeys(("set", "scale"), "amount")


def create_app(
    library: Library,
    login: Callable[..., Any],
    may_read: Callable[[Any, str], bool],
    editor: Editor = lambda user, name: None,
) -> FastAPI:
    """`login` is a dependency that gives the user or refuses. `may_read` takes a user and a dataset."""
    user_of = Depends(login)

    def logged_in(request: Request, user: Any = user_of) -> None:
        request.state.user = user

    app = FastAPI(dependencies=[Depends(logged_in)], openapi_url=None)
    app.state.access = Access(library.shelf, may_read, editor)
    for module in (files, forecasts, attention, overriding, grid, buying, prices, record):
        app.include_router(module.router)

    @app.get("/api/datasets")
    def datasets(request: Request) -> dict[str, Any]:
        return {"datasets": [name for name in library.names() if may_read(request.state.user, name)]}

    @app.exception_handler(UserError)
    def explain(request: Request, error: UserError) -> Response:
        status = 404 if isinstance(error, NotFound) else 503 if isinstance(error, Unavailable) else 400
        return JSONResponse({"detail": str(error)}, status)

    @app.exception_handler(RequestValidationError)
    def explain_field(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        name = next(one for one in reversed(first["loc"]) if isinstance(one, str))
        mend = _MENDS.get(first["type"], "").format_map(first.get("ctx", {}))
        text = f"The {_FIELDS.get(name, name)} {mend or 'is wrong: ' + first['msg']}."
        return JSONResponse({"detail": text.encode(errors="replace").decode()}, 422)

    return app
