"""The page, its scripts and style sheets, and the answers that are files."""

import codecs
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Response

from shelfcast.report.render import asset

router = APIRouter()
Format = Annotated[Literal["csv", "xlsx"], Query(alias="format")]
_WEB = Path(__file__).parents[1]
_OWN = {one.name for one in (_WEB / "assets").iterdir()}
_SHARED = "vega.js", "charts.js", "tables.js", "shelfcast.css"  # with the report
_GRID = {"tabulator.js": "js/tabulator.min.js", "tabulator.css": "css/tabulator.min.css"}
_TYPES = {
    "js": "text/javascript",
    "css": "text/css",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'self'"


@router.get("/")
def page() -> Response:
    headers = {"Content-Security-Policy": _POLICY}
    return Response((_WEB / "page.html").read_bytes(), media_type="text/html", headers=headers)


@router.get("/assets/{file}")
def static(file: str) -> Response:
    if file in _GRID:
        content = (resources.files("js_lib_tabulator") / "static/tabulator" / _GRID[file]).read_bytes()
    elif file in _SHARED:
        content = asset(file)
    elif file in _OWN:
        content = (_WEB / "assets" / file).read_bytes()
    else:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=600"}
    return Response(content, media_type=_TYPES[file.rpartition(".")[2]], headers=headers)


def attachment(content: bytes, name: str, kind: str, bom: bool) -> Response:
    """Excel needs a byte-order mark in a CSV file, and Python's csv module takes it for text."""
    file = quote(f"{name.replace(':', '')}.{kind}", safe="")
    disposition = f"filename*=UTF-8''{file}" if "%" in file else f'filename="{file}"'
    return Response(
        codecs.BOM_UTF8 * (bom and kind == "csv") + content,
        media_type=_TYPES[kind],
        headers={"Content-Disposition": f"attachment; {disposition}"},
    )
