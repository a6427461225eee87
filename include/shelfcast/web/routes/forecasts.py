"""The routes that show a run: its verdict, its nodes and its report."""

from typing import Any

import polars as pl
from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from shelfcast.report.render import render_report
from shelfcast.results.reports import report_facts
from shelfcast.store.export import encode_table
from shelfcast.store.publishing import is_published
from shelfcast.store.purchases import uncounted
from shelfcast.web.access import ROUTE, Editable, Offset, TheRun, TheShelf, node_of
from shelfcast.web.review import Review
from shelfcast.web.routes.files import Format, attachment
from shelfcast.web.routes.overriding import unpublished

router = APIRouter(prefix=ROUTE)
_PAGE_SIZE = 50


@router.get("")
def cutoffs(shelf: TheShelf) -> dict[str, Any]:
    return shelf.cutoffs()


@router.get("/summary")
def summary(shelf: TheShelf, review: TheRun, editable: Editable) -> dict[str, Any]:
    facts, dataset = review.facts, review.dataset
    return _of_run(review) | {
        "latest": review.run.manifest["cutoff"] == shelf.latest(),
        "editable": editable,
        "future": review.about["future"],
        "levels": review.levels,
        "has_orders": bool(dataset.orders),
        "has_price": bool(dataset.drivers.price),
        "unpublished": {"overrides": unpublished(shelf, review), "orders": uncounted(review.run)},
        "verdict": facts["reliability"],
        **{name: facts.get(name, []) for name in ("set_aside", "drift", "failed", "warnings")},
    }


@router.get("/node")
def one_node(shelf: TheShelf, review: TheRun, node: str | None = None) -> Response:
    review.require(keys := node_of(node, review))
    place = {"parents": review.parents(keys), "splits": review.splits(keys)}
    around = shelf.around(review.run.manifest["cutoff"], keys)
    return JSONResponse(_of_run(review) | place | (review.card(keys) or {}) | around)


@router.get("/nodes")
def several_nodes(
    review: TheRun, node: str | None = None, level: str | None = None, search: str = "", offset: Offset = 0
) -> dict[str, Any]:
    found = review.select(node_of(node, review), level, search)
    return {"count": found.height, "nodes": review.describe(found.slice(offset, _PAGE_SIZE))}


@router.get("/download")
def download(
    review: TheRun,
    kind: Format = "csv",
    node: str | None = None,
    level: str | None = None,
    search: str = "",
    bom: bool = False,
) -> Response:
    keys, manifest = node_of(node, review), review.run.manifest
    rows = review.select(keys, level, search)
    table = review.forecasts(rows if search.strip() else pl.concat([review.find(keys), rows]))
    return attachment(
        encode_table(table, f".{kind}"), f"{manifest['dataset']}-{manifest['cutoff']}", kind, bom
    )


@router.get("/report")
def report(review: TheRun) -> Response:
    return Response(render_report(report_facts(review.run)), media_type="text/html")


def _of_run(review: Review) -> dict[str, Any]:
    manifest = review.run.manifest
    found = {name: manifest[name] for name in ("cutoff", "run_id", "gate")}
    return found | {"frequency": manifest["settings"]["frequency"], "published": is_published(review.run)}
