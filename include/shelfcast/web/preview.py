"""What overrides would do to a finished run. They are solved as the `overrides` stage will solve them."""

import functools
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.published import stored
from shelfcast.core.arrays import Floats
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching, positions
from shelfcast.decide.overrides import apply_overrides, unconfirmed_leaps
from shelfcast.decide.page_overrides import ID, Saved, exact_keys, joined, page_rows, sort_out
from shelfcast.store.journal import in_force
from shelfcast.store.overrides import Override, refuse_twins
from shelfcast.web.review import Node, Review

_KEPT = 2  # runs whose series' means stay in memory
_MOST = 8  # nodes of one list in a preview


@dataclass
class Preview:
    review: Review

    def sort_out(self, overrides: list[Override]) -> tuple[list[Saved], dict[str, str]]:
        """Those of the page's `overrides` that are due in this run, and by id why others do not fit it."""
        review = self.review
        return sort_out(
            in_force(overrides), review.dataset, review.run.manifest["cutoff"], review.about["future"]
        )

    def check(self, overrides: list[Override], new: list[Override]) -> str | None:
        """Refuse a contradiction, also with one made on a later forecast: the next run will see both.

        Returns what the planner has yet to confirm, if anything.
        """
        refuse_twins(overrides, new)
        review, model = self.review, self._model
        all_seen = [one | {"cutoff": review.run.manifest["cutoff"]} for one in (*overrides, *new)]
        self.solve(all_seen)
        limits = model.sum(0), review.dataset.gate.jump, review.about["future"]
        leaps = unconfirmed_leaps(self.rows(all_seen), review.series, review.dataset.keys, model, *limits)
        own = leaps.filter(pl.col(ID).is_in([one["id"] for one in new]))["_leap"]
        return next((f"{'This' if len(new) == 1 else 'One'} node {one}." for one in own), None)

    def solve(self, overrides: list[Override]) -> Floats:
        """The series' means under the file's and the page's overrides. A contradiction is an error."""
        review, live = self.review, np.ones(len(self._model), bool)
        rows, future = self.rows(overrides), review.about["future"]
        return apply_overrides(rows, review.series, review.dataset.keys, self._model, live, future)

    def rows(self, overrides: list[Override]) -> pl.DataFrame:
        """The file's overrides, and those of the page's that are due."""
        review = self.review
        frames = [
            page_rows(self.sort_out(overrides)[0], review.dataset, review.about["future"], review.ingested)
        ]
        if review.run.has(INGEST.overrides.path):
            frames.insert(0, stored(review.run, INGEST.overrides))
        rows = joined(frames)
        covered = matching(rows, review.series, review.dataset.keys).getnnz(1)
        return rows.filter(covered > 0)  # others cover only retired series

    def moving(self, overrides: list[Override], node: Node) -> pl.DataFrame:
        """The `rows` that move the node: those that share a series with it, and those that they depend on.

        Under an override of its category, a change to one item moves all the others.
        """
        review, rows = self.review, self.rows(overrides)
        members = matching(rows, review.series, review.dataset.keys)
        own = matching(review.require(node), review.series, review.keys).toarray().T > 0
        steps = np.arange(review.dataset.horizon)
        due = (rows["start"].to_numpy()[:, None] <= steps) & (steps <= rows["end"].to_numpy()[:, None])
        found, reached = np.zeros_like(due), due & (members @ own > 0)
        while (reached != found).any():
            found, reached = reached, due & (members @ (members.T @ reached) > 0)
        return rows[np.flatnonzero(found.any(1))]

    def effect(
        self,
        before: list[Override],
        after: list[Override],
        dates: Sequence[str],
        nodes: Sequence[pl.DataFrame],
    ) -> list[list[dict[str, Any]]]:
        """For each frame of `nodes`, the most changed, with their units on the `dates` before and after."""
        review, found = self.review, []
        steps = np.isin(review.about["future"], dates)
        totals = np.stack([self.solve(one)[:, steps].sum(1) for one in (before, after)], 1)
        for rows in nodes:
            sums = matching(rows, review.series, review.keys) @ totals
            order = np.argsort(-np.abs(sums[:, 1] - sums[:, 0]), kind="stable")[:_MOST]
            found.append(
                [
                    {"level": one["level"], "node": one["node"], "before": without, "after": with_them}
                    for one, (without, with_them) in zip(
                        review.describe(rows[order]), sums[order].tolist(), strict=True
                    )
                ]
            )
        return found

    @cached_property
    def _model(self) -> Floats:
        """The series' means before any override."""
        review, bottom = self.review, list(self.review.levels)[-1]
        means = np.zeros((review.series.height, review.dataset.horizon))
        for table, column in (("forecasts", "mean"), ("adjustments", "model_mean")):
            content = io.BytesIO(review.run.file(review.run.manifest["tables"][table]))
            rows = (
                pl.scan_parquet(content).filter(level=bottom).select(*review.keys, "step", column).collect()
            )
            means[positions(rows, review.series, review.keys), rows["step"].to_numpy() - 1] = rows[
                column
            ].to_numpy()
        return means


preview_of = functools.lru_cache(_KEPT)(Preview)


def lasting_node(review: Review, node: Node) -> tuple[Node, list[str]]:
    """The node as later runs can find it, and its `exact_keys`."""
    review.require(node)
    node = dict(node)
    if review.dataset.clustering.as_level and node.pop("cluster", "") and not node:
        raise UserError(
            "A cluster has other stores in every run, so nothing is saved for it. Choose its stores."
        )
    return node, exact_keys(node, review.dataset, review.ingested)


def as_if_saved(overrides: list[Override]) -> list[Override]:

    return [one | {"id": f"new{n}", "saved": "", "withdrawn": None} for n, one in enumerate(overrides)]
