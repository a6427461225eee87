"""The buyer's routes: the orders by supplier, each line's reasons, changed quantities and placed orders."""

import io
from datetime import date
from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter, Response
from pydantic import Field, StrictBool

from shelfcast.core.errors import NotFound
from shelfcast.store.export import encode_table
from shelfcast.store.journal import Entry, named
from shelfcast.store.purchase_order import purchase_order, supplier_lines
from shelfcast.store.purchases import PURCHASES, SENDER, Purchases, placed_lines
from shelfcast.web import placing
from shelfcast.web.access import ROUTE, Author, Body, Offset, Reason, TheRun, TheShelf, node_of
from shelfcast.web.order_book import alerts, as_rows, running_out, suppliers
from shelfcast.web.review import Node, Review
from shelfcast.web.routes.files import Format, attachment

router = APIRouter(prefix=f"{ROUTE}/orders")
_PAGE_SIZE = 100


class Change(Body):
    node: dict[str, str]
    is_warehouse: StrictBool = False
    quantity: Annotated[float, Field(ge=0, le=1e9, strict=True)]
    reason: Reason
    replaces: str | None = None  # the id of the change that the buyer saw


class Placing(Body):
    supplier: str
    seen: str  # the supplier's `mark`, as the buyer saw it
    arrives: date | None = None


@router.get("")
def overview(review: TheRun) -> dict[str, Any]:
    purchases = _purchases(review)
    return {
        "suppliers": suppliers(purchases, review.dataset),
        "running_out": running_out(purchases),
        "alerts": alerts(review.frame("stock_alerts"), purchases.keys),
        "placed": purchases.placed,
    }


@router.get("/lines")
def lines(review: TheRun, supplier: str = "", every: bool = False, offset: Offset = 0) -> dict[str, Any]:
    """With `every`, also those of which nothing is ordered."""
    purchases, quantity = _purchases(review), pl.col("order_quantity")
    if placed := purchases.placed_with(supplier):
        found = placed_lines(review.run.store, placed)
    else:
        found = purchases.of_supplier(supplier)
        found = found.filter((quantity > 0) | pl.col("_change").is_not_null() | every)
    found = found.sort(pl.coalesce("value", quantity), "wanted", descending=True, maintain_order=True)
    return {"count": found.height, "lines": as_rows(found.slice(offset, _PAGE_SIZE), purchases)}


@router.get("/line")
def line(review: TheRun, node: str | None = None, is_warehouse: bool = False) -> dict[str, Any]:
    purchases = _purchases(review)
    row = _line(purchases, node_of(node, review), is_warehouse)
    own = (pl.col(one.name).eq_missing(one[0]) for one in row.select(purchases.keys))
    projection = pl.scan_parquet(io.BytesIO(review.run.table("projection"))).filter(own).sort("step")
    steps = projection.drop("cutoff", "date", *purchases.keys).collect().to_dicts()
    placed = purchases.placed_with(row.select(SENDER).item())
    return as_rows(row, purchases)[0] | {"projection": steps, "placed": placed}


@router.get("/download")
def download(
    review: TheRun, supplier: str = "", placed: str | None = None, kind: Format = "xlsx", bom: bool = False
) -> Response:
    purchases, run = _purchases(review), review.run
    if placed:
        (order,) = named([one for one in purchases.entries if one["kind"] == "placed"], placed)
        supplier, rows, cutoff = order["supplier"], placed_lines(run.store, order), order["cutoff"]
    else:
        rows, cutoff = purchases.to_send(supplier), run.manifest["cutoff"]
    rows, name = supplier_lines(run, rows), f"{run.manifest['dataset']}-{cutoff}-{supplier}".rstrip("-")
    content = purchase_order(name, supplier, rows) if kind == "xlsx" else encode_table(rows, ".csv")
    return attachment(content, name, kind, bom)


@router.post("/changes", status_code=201)
def change(body: Change, author: Author, shelf: TheShelf, review: TheRun) -> Entry:
    shelf.require_latest(review, "changes to its orders")
    purchases = _purchases(review)
    row = _line(purchases, body.node, body.is_warehouse)
    return placing.change_quantity(purchases, row, body.quantity, body.reason, body.replaces, author)


@router.post("/placed", status_code=201)
def place(body: Placing, author: Author, shelf: TheShelf, review: TheRun) -> Entry:
    shelf.require_latest(review, "placed orders")
    return placing.place(_purchases(review), body.supplier, body.seen, body.arrives, author)


@router.post("/{identifier}/withdraw", status_code=204)
def take_back(identifier: str, author: Author, shelf: TheShelf) -> None:
    PURCHASES.withdraw(shelf.store, shelf.name, identifier, author)


def _purchases(review: Review) -> Purchases:
    if not review.dataset.orders:
        raise NotFound("This forecast has no orders. They take the setting `orders`, and today's cutoff.")
    return Purchases.of(review.run, review.frame("orders"))


def _line(purchases: Purchases, node: Node, is_warehouse: bool) -> pl.DataFrame:
    own = {key: node.get(key) for key in purchases.keys} | {"is_warehouse": is_warehouse}
    found = purchases.lines.filter(pl.col(key).eq_missing(pl.lit(value)) for key, value in own.items())
    if found.is_empty() or not set(node) <= set(own):
        raise NotFound("These orders have no such line. Only single series are ordered.")
    return found
