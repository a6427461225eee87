"""One direct LightGBM for all steps and all series of a segment."""

import lightgbm
import numpy as np

from shelfcast.features.direct import build_design
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel

_MIN_ROWS = 20
_PREDICT_ROWS = 500_000
_HALF_LIFE_YEARS = 2


class LightGbm(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        nodes, origins, steps = self._sample(panel, cells)
        if len(nodes) < _MIN_ROWS:
            raise TooLittleData("too little history to train on")
        design = build_design(panel, nodes, origins, steps)
        target = panel.demand[nodes, origins + steps] / design.level
        if not target.any():
            raise TooLittleData("no sale to learn from")
        parameters = {
            "objective": "tweedie",
            "tweedie_variance_power": 1.1,
            "learning_rate": min(15 / self.preset.trees, 0.1),
            "num_leaves": 63,
            "min_data_in_leaf": int(np.clip(len(nodes) // 1000, 10, 200)),
            "feature_fraction": 0.7,
            "lambda_l2": 10,
            "cat_smooth": 50,
            "max_bin": 127,
            "seed": self.seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": self.threads,
            "verbose": -1,
        }
        # Dividing by the level makes small series as loud as large ones; the weight undoes half of that.
        weight = np.sqrt(design.level)
        rows = lightgbm.Dataset(
            design.matrix, target, weight=weight / weight.mean(), categorical_feature=design.categorical
        )
        self._booster = lightgbm.train(parameters, rows, self.preset.trees)

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        horizon, means = panel.horizon, []
        for block in np.array_split(nodes, -(-len(nodes) * horizon // _PREDICT_ROWS)):
            origins, steps = (
                np.full(len(block) * horizon, panel.length),
                np.tile(np.arange(horizon), len(block)),
            )
            design = build_design(panel, np.repeat(block, horizon), origins, steps)
            means.append(
                np.asarray(self._booster.predict(design.matrix, num_threads=self.threads)) * design.level
            )
        return np.concatenate(means).reshape(len(nodes), horizon)

    def _sample(self, panel: Panel, cells: Flags) -> tuple[Indices, Indices, Indices]:
        """Rows with an observed target, within the budget, recent origins more often."""
        rng, horizon, length = np.random.default_rng(self.seed), panel.horizon, panel.length
        available = cells[:, :-1].sum(0) * np.minimum(length - np.arange(1, length), horizon)
        recency = 0.5 ** (np.arange(length - 1)[::-1] / (_HALF_LIFE_YEARS * panel.spans.year))
        quota = recency * self.preset.training_rows / max((available * recency).sum(), 1)
        parts = [np.empty((3, 0), np.int64)]
        for origin in np.flatnonzero(available) + 1:
            members, count = np.flatnonzero(cells[:, origin - 1]), available[origin - 1]
            drawn = rng.choice(count, rng.binomial(count, min(quota[origin - 1], 1)), replace=False)
            steps, member = np.divmod(drawn, len(members))
            parts.append(np.stack([members[member], np.full(len(drawn), origin), steps]))
        nodes, origins, steps = np.hstack(parts)
        observed = np.isfinite(panel.demand[nodes, origins + steps])
        return nodes[observed], origins[observed], steps[observed]
