"""What an override would do to a finished run. It is solved just as the `overrides` stage will solve it."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.published import stored
from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import key_columns, matching, positions
from shelfcast.decide.overrides import apply_overrides, unconfirmed_leaps
from shelfcast.decide.page_overrides import ID, Saved, joined, page_rows, sort_out
from shelfcast.store.overrides import Override, in_force, refuse_twin
from shelfcast.web.review import Node, Review

_CHILDREN = 8


@dataclass
class Preview:
    review: Review

    @cached_property
    def dataset(self) -> Dataset:
        return Dataset.model_validate(self.review.run.manifest["settings"])

    @cached_property
    def ingested(self) -> pl.DataFrame:
        """The keys of all series of the sales, retired ones too."""
        return stored(self.review.run, INGEST.series, self.dataset.keys).select(self.dataset.keys)

    def sort_out(self, overrides: list[Override]) -> tuple[list[Saved], dict[str, str]]:
        """Those of the page's `overrides` that are due in this run, and by id why others do not fit it."""
        cutoff = self.review.run.manifest["cutoff"]
        return sort_out(in_force(overrides), self.dataset, cutoff, self.review.about["future"])

    def check(self, overrides: list[Override], new: Override) -> str | None:
        """Refuse a contradiction, also with one made on a later forecast: the next run will see both.

        Returns what the planner has yet to confirm, if anything.
        """
        refuse_twin(overrides, new)
        all_seen = [one | {"cutoff": new["cutoff"]} for one in (*overrides, new)]
        self.solve(all_seen)
        (series, model), dataset = self._model, self.dataset
        leaps = unconfirmed_leaps(
            self._rows(all_seen), series, dataset.keys, model, model.sum(0), dataset.gate.jump
        )
        return next((f"This node {one}." for one in leaps.filter(pl.col(ID) == new["id"])["_leap"]), None)

    def solve(self, overrides: list[Override]) -> Floats:
        """The series' means under the file's and the page's overrides. A contradiction is an error."""
        series, model = self._model
        live = np.ones(len(model), bool)
        return apply_overrides(self._rows(overrides), series, self.dataset.keys, model, live)

    def _rows(self, overrides: list[Override]) -> pl.DataFrame:
        run, future = self.review.run, self.review.about["future"]
        frames = [page_rows(self.sort_out(overrides)[0], self.dataset, future, self.ingested)]
        if run.has(INGEST.overrides.path):
            frames.insert(0, stored(run, INGEST.overrides))
        rows = joined(frames)
        covered = matching(rows, self._model[0], self.dataset.keys).getnnz(1)
        return rows.filter(covered > 0)  # others cover only retired series

    def effect(self, overrides: list[Override], new: Override, node: Node) -> dict[str, Any]:
        """For the `node` and its relatives, the units on the `new` override's dates: without and with it."""
        self.check(overrides, new)
        review, series = self.review, self._model[0]
        steps = [new["start"] <= date <= new["end"] for date in review.about["future"]]
        totals = np.stack([self.solve(one)[:, steps].sum(1) for one in (overrides, [*overrides, new])], 1)

        def described(nodes: pl.DataFrame, most: int | None = None) -> list[dict[str, Any]]:
            sums = matching(nodes, series, review.keys) @ totals
            rows = np.argsort(-np.abs(sums[:, 1] - sums[:, 0]), kind="stable")[:most]
            return [
                {"level": one["level"], "node": one["node"], "before": before, "after": after}
                for one, (before, after) in zip(
                    review.describe(nodes[rows]), sums[rows].tolist(), strict=True
                )
            ]

        beneath = review.select(node, next(iter(review.splits(node)), None), "")
        return {
            "parents": [described(review.find(one))[0] for one in review.parents(node)],
            "node": described(review.find(node))[0],
            "children": described(beneath, _CHILDREN),
            "count": beneath.height,
        }

    @cached_property
    def _model(self) -> tuple[pl.DataFrame, Floats]:
        """The forecast series, and their means before any override."""
        run, keys, bottom = self.review.run, self.review.keys, list(self.review.levels)[-1]
        series = key_columns(self.review.nodes.filter(level=bottom), keys)
        means = np.zeros((series.height, self.dataset.horizon))
        for table, column in (("forecasts", "mean"), ("adjustments", "model_mean")):
            content = io.BytesIO(run.file(run.manifest["tables"][table]))
            rows = pl.scan_parquet(content).filter(level=bottom).select(*keys, "step", column).collect()
            means[positions(rows, series, keys), rows["step"].to_numpy() - 1] = rows[column].to_numpy()
        return series, means
