"""What buyers do with a run's orders: the quantities that they change, and the orders that they place."""

import io
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from shelfcast.core.errors import UserError, suggest
from shelfcast.core.hierarchy import positions
from shelfcast.store import layout
from shelfcast.store.base import Store
from shelfcast.store.journal import Entry, Journal, in_force
from shelfcast.store.publishing import Publication

PURCHASES = Journal("purchases", {"kind": str, "supplier": str})
SENDER = pl.coalesce("from_warehouse", "supplier", pl.lit(""))  # blank where the terms name none
_COUNTING = "orders/gathered"  # the task whose summary lists the placed orders that a run knew


def on_their_way(entries: list[Entry], cutoff: str) -> list[Entry]:
    """Of the `entries`, the placed orders that a run for the `cutoff` has to know."""
    return [one for one in entries if one["kind"] == "placed" and one["cutoff"] <= cutoff < one["arrives"]]


def placed_lines(store: Store, order: Entry) -> pl.DataFrame:
    """Its rows of the table `orders`, as they were placed."""
    return pl.read_parquet(io.BytesIO(layout.read_checked(store, order["file"], order["checksum"])))


def uncounted(run: Publication) -> int:
    """How many orders were placed or withdrawn since the run worked out its own."""
    if not run.manifest["settings"].get("orders"):
        return 0
    placed = on_their_way(
        in_force(PURCHASES.read(run.store, run.manifest["dataset"])), run.manifest["cutoff"]
    )
    return len({one["id"] for one in placed} ^ _counted(run))


def _counted(run: Publication) -> set[str]:
    """The ids of the placed orders that the run's own allow for."""
    return set(run.manifest["stages"].get(_COUNTING, {}).get("placed", ()))


@dataclass(frozen=True)
class Purchases:
    run: Publication
    orders: pl.DataFrame  # its table
    entries: list[Entry]

    @classmethod
    def of(cls, run: Publication, orders: pl.DataFrame | None = None) -> "Purchases":
        orders = run.frame("orders") if orders is None else orders
        if "from_warehouse" not in orders:
            raise UserError("This run was made before orders had suppliers. Run its cutoff again.")
        return cls(run, orders, PURCHASES.read(run.store, run.manifest["dataset"]))

    @cached_property
    def keys(self) -> list[str]:
        """The columns that tell the lines apart."""
        return [*self.orders.columns[1 : self.orders.columns.index("lead_time")], "is_warehouse"]

    @cached_property
    def placed(self) -> list[Entry]:
        return on_their_way(in_force(self.entries), self.run.manifest["cutoff"])

    def placed_with(self, supplier: str) -> Entry | None:
        """The order that closes the supplier's lines: this cutoff's, or one that the run did not know."""
        for one in (one for one in self.placed if one["supplier"] == supplier):
            if one["cutoff"] == self.run.manifest["cutoff"] or not self._knew(one):
                return one | {"counted": self._knew(one)}
        return None

    @cached_property
    def changes(self) -> list[Entry]:
        """The changed quantities, but for those that went into an order that the run allows for."""
        spent = {one["supplier"]: one["saved"] for one in self.placed if self._knew(one)}
        return [
            one
            for one in in_force(self.entries)
            if (one["kind"], one["cutoff"]) == ("quantity", self.run.manifest["cutoff"])
            and one["saved"] > spent.get(one["supplier"], "")
        ]

    @cached_property
    def lines(self) -> pl.DataFrame:
        """The orders with the buyers' quantities. `_suggested` is the run's, and `_change` the entry's id."""
        schema = {key: self.orders.schema[key] for key in self.keys} | {
            "quantity": pl.Float64,
            "id": pl.String,
        }
        rows = (one["node"] | {name: one[name] for name in list(schema)[-3:]} for one in self.changes)
        changed = pl.DataFrame(list(rows), schema).unique(self.keys, keep="last")
        at = pl.Series(positions(self.orders, changed, self.keys)).replace(-1, None)
        quantity = changed["quantity"].gather(at).fill_null(self.orders["order_quantity"])
        return self.orders.with_columns(
            _suggested="order_quantity",
            _change=changed["id"].gather(at),
            order_quantity=quantity,
            value=(quantity * pl.col("cost")).round(6),
        )

    def of_supplier(self, supplier: str) -> pl.DataFrame:
        """All of its lines, also those of which nothing is ordered."""
        if (lines := self.lines.filter(supplier == SENDER)).is_empty():
            if not (names := sorted(set(self.lines.select(SENDER).to_series()) - {""})):
                raise UserError("These orders name no supplier. Give one in `orders.terms`.")
            raise UserError(f"No supplier is called {supplier!r}. {suggest(supplier, names)}")
        return lines

    def to_send(self, supplier: str) -> pl.DataFrame:
        """The supplier's order as it was placed or, until then, as it stands."""
        if placed := self.placed_with(supplier):
            if placed["cutoff"] != self.run.manifest["cutoff"]:
                raise UserError(
                    f"The order of {placed['cutoff']} was marked as placed after this run had begun, so its "
                    "lines would order the same goods again. Republish first, in the page or with `revise`."
                )
            return placed_lines(self.run.store, placed)
        if (lines := self.of_supplier(supplier).filter(pl.col("order_quantity") > 0)).is_empty():
            raise UserError(
                f"Nothing is to be ordered from {supplier!r} after {self.run.manifest['cutoff']}."
            )
        return lines

    def _knew(self, order: Entry) -> bool:
        return order["id"] in _counted(self.run)
