"""A ridge regression on simple forecasts: lags, trailing means, last year's sales and related series.

Unlike trees, it can extrapolate a trend. Its errors also differ from theirs, which helps a blend.
"""

import json
import re
from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Floats, Indices, blocks, coalesce
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.direct import Design, build_design
from shelfcast.forecast.features.groups import related_groups
from shelfcast.forecast.models.base import SavedFit
from shelfcast.forecast.models.direct import Direct, Examples

# Features that are forecasts in themselves, as multiples of the base rate.
_FORECASTS = re.compile(
    r"(season_.*|(around_|level_)?year_ago|profile_forecast|structural:(level|horizon)|.*:(factor|.*_share))"
)
# Recent and lifetime sales, which enter both as they are and multiplied by the structural factor.
_SALES = re.compile(r"lifetime|recent|lag_\d+|mean_\d+")
# Features of the series' groups, which enter only multiplied by the structural factor.
_TRENDS = re.compile(r".*:(mean_\w+|forecast)")
# The penalty is (_RIDGE + _RIDGE_SALES / number of sales) times the terms' mean sum of squares.
_RIDGE, _RIDGE_SALES = 0.1, 500
_WIDTH = 200  # roughly the number of terms in a row, used to size the blocks


class Linear(Direct):
    def _design(self, panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
        """Build the features without drivers, which act here only through the structural forecast."""
        groups = {name: replace(one, drivers={}) for name, one in related_groups(panel.groups).items()}
        return build_design(
            replace(panel, known={}, past={}, static={}, groups=groups), nodes, origins, steps
        )

    def _learn(self, examples: Examples, panel: Panel) -> None:
        design, self._horizon = examples.design, panel.horizon
        moments, products = np.zeros((1, 1)), np.zeros(1)
        for rows in blocks(len(design.base_rate), _WIDTH):
            terms, start = self._terms(design, rows)
            # Weighted least squares, because the variance of a count grows with its mean.
            root = np.sqrt(examples.weight[rows] / np.maximum(start, 0.5))
            terms = terms * root[:, None]
            moments = moments + terms.T @ terms
            products = products + terms.T @ (root * (examples.target[rows] - start))
        ridge = (_RIDGE + _RIDGE_SALES / examples.sales) * moments.diagonal().mean()
        self._weights = np.linalg.solve(moments + ridge * np.eye(len(moments)), products)

    def _forecast(self, design: Design) -> Floats:
        parts = (self._terms(design, rows) for rows in blocks(len(design.base_rate), _WIDTH))
        return np.concatenate([np.maximum(start + terms @ self._weights, 0) for terms, start in parts])

    def _terms(self, design: Design, rows: slice) -> tuple[Floats, Floats]:
        """Return the regressors and the structural forecast.

        The regressors are each simple forecast minus the structural one, so the penalty shrinks toward the
        structural forecast. They are also interacted with the step and with how often the series sells.
        """
        matrix, names = design.matrix[rows], design.names

        def matching(pattern: re.Pattern[str]) -> Floats:
            return matrix[:, [n for n, name in enumerate(names) if pattern.fullmatch(name)]]

        def column(name: str, otherwise: float) -> Floats:
            values = matrix[:, [names.index(name)]] if name in names else np.float32(np.nan)
            return np.where(np.isnan(values), np.float32(otherwise), values)

        ones, sold = np.ones((len(matrix), 1), np.float32), matching(_SALES)
        start, factor = ones * column("structural:mean", 1), column("structural:factor", 1).clip(0, 10)
        simple = np.hstack([ones, matching(_FORECASTS), sold, sold * factor, matching(_TRENDS) * factor])
        apart = np.hstack([np.minimum(coalesce(simple, start), 10 + 3 * start) - start, start])
        ahead, often = np.sqrt(column("step", 0) / self._horizon), column("sold_recently", 0)
        return np.hstack([apart, apart * ahead, apart * often]), start[:, 0]

    def save(self) -> SavedFit:
        return {
            "weights.json": json.dumps({"weights": self._weights.tolist(), "horizon": self._horizon}).encode()
        }

    def load(self, files: SavedFit) -> None:
        stored = json.loads(files["weights.json"])
        self._weights, self._horizon = np.array(stored["weights"]), stored["horizon"]
