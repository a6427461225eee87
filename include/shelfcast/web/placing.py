"""Save what a buyer decides. Each decision is checked against the others as they stand when it is written."""

from dataclasses import replace
from datetime import date

import polars as pl

from shelfcast.artifacts.folders.decisions import GATHERED
from shelfcast.artifacts.published import stored
from shelfcast.core.config.orders import OPEN
from shelfcast.core.errors import UserError
from shelfcast.engine.files import as_parquet
from shelfcast.store import layout
from shelfcast.store.journal import Entry, stamped, withdrawn
from shelfcast.store.purchases import PURCHASES, SENDER, Purchases
from shelfcast.web.order_book import mark


def change_quantity(
    purchases: Purchases, line: pl.DataFrame, quantity: float, reason: str, replaces: str | None, author: str
) -> Entry:
    run, row, supplier = purchases.run, line.row(0, named=True), line.select(SENDER).item()
    if abs((packs := quantity / row["pack_size"]) - round(packs)) > 1e-6:
        less, more = (row["pack_size"] * (int(packs) + n) for n in (0, 1))
        raise UserError(f"It comes in packs of {row['pack_size']:g}. Order {less:,.10g} or {more:,.10g}.")
    if 0 < quantity < (row["min_order"] or 0):
        raise UserError(f"The least that can be ordered is {row['min_order']:g}. Order that, or nothing.")
    node = {key: row[key] for key in purchases.keys[:-1] if row[key] is not None}
    own = {"node": node, "is_warehouse": row["is_warehouse"]}
    entry = _entry(purchases, "quantity", supplier, author) | own
    entry |= {"quantity": quantity, "suggested": row["_suggested"], "reason": reason}

    def checked(others: list[Entry]) -> list[Entry]:
        _refuse_if_placed(now := replace(purchases, entries=others), supplier)
        standing = [one for one in now.changes if own.items() <= one.items()]
        for one in (one for one in standing if one["id"] != replaces):
            raise UserError(
                f"{one['author']} has just changed this line to {one['quantity']:,.10g} ({one['reason']}). "
                "Look at that, and save again if yours is to replace it."
            )
        return withdrawn(others, {one["id"] for one in standing}, author)

    PURCHASES.add(run.store, run.manifest["dataset"], [entry], checked)
    return entry


def place(purchases: Purchases, supplier: str, seen: str, arrives: date | None, author: str) -> Entry:
    """Keep the supplier's lines as they stand, beside the orders that are open now."""
    run, name = purchases.run, purchases.run.manifest["dataset"]

    def checked(others: list[Entry]) -> list[Entry]:
        _refuse_if_placed(now := replace(purchases, entries=others), supplier)
        if mark(now, supplier) != seen:
            raise UserError("This order has changed since you opened it. Check it, and mark it again.")
        return others

    checked(purchases.entries)
    lines = purchases.to_send(supplier)
    if lines["from_warehouse"].count():
        raise UserError(
            "A warehouse's deliveries are not marked as placed. They count once your files show them."
        )
    if not run.has(GATHERED.open_orders.path):
        raise UserError("This run was made by an earlier release. Republish it, or run its cutoff again.")
    if arrives:
        if arrives < (first := lines["order_date"].cast(pl.Date).sort()[0]):
            raise UserError(f"A delivery on {arrives} would come before the order. Choose {first} or later.")
        # With hourly periods, a delivery keeps its time of day.
        moved = pl.col("arrival_date") + (pl.lit(arrives) - pl.col("arrival_date").cast(pl.Date))
        lines = lines.with_columns(arrival_date=pl.max_horizontal(moved, "order_date"))
    opened = stored(run, GATHERED.open_orders).select(*purchases.keys, OPEN)
    content = as_parquet(lines.join(opened, purchases.keys, "left", nulls_equal=True, maintain_order="left"))
    checksum = layout.checksum(content)
    run.store.write(file := layout.placed(name, checksum), content)
    last = lines["arrival_date"].cast(pl.String).sort()[-1][:16].replace(" ", "T")
    entry = _entry(purchases, "placed", supplier, author) | {
        "arrives": last,
        "file": file,
        "checksum": checksum,
    }
    entry |= {"lines": lines.height, "units": lines["order_quantity"].sum()}
    entry["value"] = lines["value"].sum() if lines["value"].count() else None
    PURCHASES.add(run.store, name, [entry], checked)
    return entry


def _entry(purchases: Purchases, kind: str, supplier: str, author: str) -> Entry:
    manifest = purchases.run.manifest
    about = {"cutoff": manifest["cutoff"], "run_id": manifest["run_id"]}
    return stamped(about | {"kind": kind, "supplier": supplier, "author": author})


def _refuse_if_placed(purchases: Purchases, supplier: str) -> None:
    if placed := purchases.placed_with(supplier):
        same = placed["cutoff"] == purchases.run.manifest["cutoff"]
        raise UserError(
            f"On {placed['saved'][:10]}, {placed['author']} marked an order from this supplier as placed. "
            + ("To change it, withdraw that mark." if same else "Republish, so that it counts here.")
        )
