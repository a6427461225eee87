"""What an override would do to a finished run. It is solved just as the `overrides` stage will solve it."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import key_columns, matching, positions
from shelfcast.decide.overrides import apply_overrides
from shelfcast.decide.page_overrides import page_rows
from shelfcast.store.overrides import Override, in_force
from shelfcast.web.review import Node, Review

_CHILDREN = 8


@dataclass
class Preview:
    review: Review

    @cached_property
    def dataset(self) -> Dataset:
        return Dataset.model_validate(self.review.run.manifest["settings"])

    def rows(self, overrides: list[Override]) -> pl.DataFrame:
        """Those of the page's `overrides` that this run's cutoff sees, and that fall in its horizon."""
        seen = in_force(overrides, self.review.run.manifest["cutoff"])
        return page_rows(seen, self.dataset, self.review.about["future"])

    def check(self, overrides: list[Override]) -> None:
        """Refuse a contradiction, also with one made on a later forecast: the next run will see both."""
        self.solve([one | {"cutoff": self.review.run.manifest["cutoff"]} for one in overrides])

    def solve(self, overrides: list[Override]) -> Floats:
        """The series' means under the file's and the page's overrides. A contradiction is an error."""
        run, (series, model), keys = self.review.run, self._model, self.dataset.keys
        frames = [self.rows(overrides)]
        if run.has(file := "ingest/overrides.parquet"):
            frames.insert(0, pl.read_parquet(io.BytesIO(run.file(file))))
        rows = pl.concat(frames, how="diagonal_relaxed")
        rows = rows.filter(matching(rows, series, keys).getnnz(1) > 0)  # others cover only retired series
        return apply_overrides(rows, series, keys, model, np.ones(len(model), bool))

    def effect(self, overrides: list[Override], new: Override, node: Node) -> dict[str, Any]:
        """For the `node` and its relatives, the units on the `new` override's dates: without and with it."""
        self.check([*overrides, new])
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
