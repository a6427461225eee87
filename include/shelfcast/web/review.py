"""Read a finished run's nodes and cards. A run never changes, so its index can be kept."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from shelfcast.artifacts.earlier.manifests import with_card_places
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REVIEW
from shelfcast.artifacts.published import card_file, stored
from shelfcast.core.config import Dataset
from shelfcast.core.errors import NotFound, UserError, suggest
from shelfcast.core.hierarchy import key_columns
from shelfcast.report.cards import card_view
from shelfcast.results.reports import stored_facts
from shelfcast.store.publishing import Publication

Node = dict[str, str]  # a node's key values, without the keys that it sums over


@dataclass(eq=False)
class Review:
    run: Publication
    _frames: dict[str, pl.DataFrame] = field(default_factory=dict)

    @cached_property
    def about(self) -> dict[str, Any]:
        return dict(stored(self.run, REVIEW.about))

    @cached_property
    def nodes(self) -> pl.DataFrame:
        return with_card_places(stored(self.run, REVIEW.nodes)).with_row_index("_row")

    @cached_property
    def facts(self) -> dict[str, Any]:
        return stored_facts(self.run)

    @cached_property
    def dataset(self) -> Dataset:
        return Dataset.model_validate(self.run.manifest["settings"])

    @cached_property
    def series(self) -> pl.DataFrame:
        """The keys of those that are forecast."""
        return key_columns(self.nodes.filter(level=list(self.levels)[-1]), self.keys)

    @cached_property
    def ingested(self) -> pl.DataFrame:
        """The keys of all series of the sales, retired ones too."""
        return stored(self.run, INGEST.series, self.dataset.keys).select(self.dataset.keys)

    def frame(self, table: str) -> pl.DataFrame:
        """One of the run's smaller tables. It is empty if the run is older than the table."""
        if table not in self._frames:
            self._frames[table] = (
                self.run.frame(table) if table in self.run.manifest["tables"] else pl.DataFrame()
            )
        return self._frames[table]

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

    def require(self, node: Node) -> pl.DataFrame:
        if (found := self.find(node)).is_empty():
            raise NotFound(
                f"The forecast of {self.run.manifest['cutoff']} has no such node. It may be retired."
            )
        return found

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
            found = self.nodes.filter(map(self._holding, words))
            # Item 12 before item 1275.
            exact = pl.sum_horizontal(pl.col(key).str.to_lowercase().is_in(words) for key in self._values)
            return found.sort(exact, "_forecast", descending=True, maintain_order=True)
        if level is None:
            return self.nodes.clear()
        if level not in self.levels or not set(node) <= set(self.keys):
            raise UserError(f"There is no level {level!r} under this node. {suggest(level, self.levels)}")
        found = self.nodes.filter(pl.col("level") == level, *_equal(node))
        return found.sort("_forecast", descending=True, maintain_order=True)

    @cached_property
    def _values(self) -> dict[str, pl.Series]:
        return {key: self.nodes[key].drop_nulls().unique() for key in self.keys or ["level"]}

    def _holding(self, word: str) -> pl.Expr:
        """It is sought at the start of words, so that cola is not chocolate, and only then inside them."""
        literal = pl.select(pl.lit(word).str.escape_regex()).item()
        for pattern in (rf"(^|\P{{L}}){literal}", literal)[not word[0].isalpha() :]:
            hits = {
                key: one.filter(one.str.to_lowercase().str.contains(pattern))
                for key, one in self._values.items()
            }
            if any(map(len, hits.values())):
                break
        return pl.any_horizontal(pl.col(key).is_in(one.implode()) for key, one in hits.items())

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
