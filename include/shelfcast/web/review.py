"""Read a finished run's nodes and cards. A run never changes, so its index can be kept."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from shelfcast.artifacts.earlier.manifests import with_card_places, with_nodes
from shelfcast.artifacts.folders.results import REPORT, REVIEW
from shelfcast.artifacts.published import card_file, stored
from shelfcast.core.errors import UserError, suggest
from shelfcast.report.cards import card_view
from shelfcast.store.publishing import Publication

Node = dict[str, str]  # a node's key values, without the keys that it sums over
_EXCEPTIONS = "changes", "bias", "one_offs", "fallbacks"


@dataclass(eq=False)
class Review:
    run: Publication

    @cached_property
    def about(self) -> dict[str, Any]:
        return dict(stored(self.run, REVIEW.about))

    @cached_property
    def nodes(self) -> pl.DataFrame:
        return with_card_places(stored(self.run, REVIEW.nodes)).with_row_index("_row")

    @property
    def levels(self) -> dict[str, list[str]]:
        return dict(self.about["levels"])

    @property
    def keys(self) -> list[str]:
        return list(self.levels.values())[-1]

    def top(self) -> Node:
        """The total or, in a hierarchy without one, the largest node."""
        highest = self.nodes.filter(level=next(iter(self.levels)))
        return dict(self.describe(highest.top_k(1, by="_forecast"))[0]["node"])

    def find(self, node: Node) -> pl.DataFrame:
        """The node's row of the index, or an empty frame."""
        level = next((name for name, keys in self.levels.items() if set(keys) == set(node)), None)
        return self.nodes.filter(pl.col("level") == level, *_equal(node)) if level else self.nodes.clear()

    def card(self, node: Node) -> dict[str, Any] | None:
        if (found := self.find(node)).is_empty():
            return None
        place = found.row(0, named=True)
        file, row = divmod(place["_place"], self.about["cards_per_file"])
        content = io.BytesIO(self.run.file(card_file(file, place["_folder"]).path))
        card = pl.scan_parquet(content).slice(row, 1).collect().row(0, named=True)
        return self.describe(found)[0] | card_view(self.about, card)

    @cached_property
    def exceptions(self) -> list[dict[str, Any]]:
        """What needs a person, by the units at stake."""
        lists = stored(self.run, REPORT.facts)["exceptions"]
        series, found = self.nodes.filter(level=list(self.levels)[-1]), []
        listed = [(kind, row) for kind in _EXCEPTIONS for row in with_nodes(lists.get(kind, ()))]
        for kind, row in listed:
            own = self.find(row["node"])  # a series is listed by its finest keys alone
            if (own := own if own.height else series.filter(*_equal(row["node"]))).height:
                figures = {"before": row.get("before"), "after": row["after"], "date": row.get("date")}
                stake = abs(row["after"] - row.get("before", 0))
                found.append(self.describe(own)[0] | {"kind": kind, "stake": stake} | figures)
        return sorted(found, key=lambda one: -one["stake"])

    def parents(self, node: Node) -> list[Node]:
        """A path from the top to the node, without the node."""
        path: list[list[str]] = []
        for keys in self.levels.values():
            if set(keys) < set(node) and (not path or set(path[-1]) < set(keys)):
                path.append(keys)
        return [{key: node[key] for key in keys} for keys in path]

    def splits(self, node: Node) -> list[str]:
        """The levels that lie beneath it, coarsest first."""
        return [name for name, keys in self.levels.items() if set(keys) > set(node)]

    def select(self, node: Node, level: str | None, search: str) -> pl.DataFrame:
        """Largest first: the nodes whose keys hold every word, or else those of `level` under `node`."""
        if words := search.lower().split():
            texts = [pl.col(key).str.to_lowercase() for key in self.keys or ["level"]]
            found = self.nodes.filter(
                pl.any_horizontal(one.str.contains(word, literal=True) for one in texts) for word in words
            )
            exact = pl.sum_horizontal(one.is_in(words) for one in texts)  # item 12 before item 1275
            return found.sort(exact, "_forecast", descending=True, maintain_order=True)
        if level is None:
            return self.nodes.clear()
        if level not in self.levels or not set(node) <= set(self.keys):
            raise UserError(f"There is no level {level!r} under this node. {suggest(level, self.levels)}")
        found = self.nodes.filter(pl.col("level") == level, *_equal(node))
        return found.sort("_forecast", descending=True, maintain_order=True)

    def describe(self, rows: pl.DataFrame) -> list[dict[str, Any]]:
        return [
            {"level": row["level"], "node": {key: row[key] for key in self.levels[row["level"]]}}
            | {"forecast": row["_forecast"], "sold": row["_sold"]}
            for row in rows.iter_rows(named=True)
        ]

    def forecasts(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The `forecasts` table for the nodes in `rows`, in the same order."""
        table = pl.scan_parquet(io.BytesIO(self.run.file(self.run.manifest["tables"]["forecasts"])))
        wanted = rows.unique("_row", keep="first", maintain_order=True).select("level", *self.keys)
        table = table.filter(pl.col(one.name).is_in(one.implode(), nulls_equal=True) for one in wanted)
        found = wanted.lazy().join(table, wanted.columns, nulls_equal=True, maintain_order="left_right")
        return found.select(table.collect_schema().names()).collect()


def _equal(node: Node) -> list[pl.Expr]:
    return [pl.col(key) == pl.lit(value) for key, value in node.items()]
