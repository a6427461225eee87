"""One direct LightGBM for all steps and all series of a segment."""

import lightgbm
import numpy as np

from shelfcast.features.direct import build_design
from shelfcast.features.sampling import sample_origins
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel

_MIN_ROWS = 20
_PREDICT_ROWS = 500_000
_SALES_PER_LEAF = 20
_HELD_OUT = 0.1


class LightGbm(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        nodes, origins, steps = sample_origins(
            panel, cells, self.preset.training_rows, panel.horizon, self.seed
        )
        # One period is the target of a row for each step. Those rows are one fact, not several.
        periods, period = np.unique(nodes * panel.length + origins + steps, return_inverse=True)
        sales = int((panel.demand[np.divmod(periods, panel.length)] > 0).sum())
        if len(nodes) < _MIN_ROWS or not sales:
            raise TooLittleData("too little history to train on")
        design = build_design(panel, nodes, origins, steps)
        target = panel.demand[nodes, origins + steps] / design.level
        # Dividing by the level makes small series as loud as large ones; the weight undoes half of that.
        weight = np.sqrt(design.level / np.median(design.level))
        # Both are capped, so that one mistyped quantity cannot bend the model for every series.
        weight = np.minimum(weight, max(3.0, float(np.quantile(weight, 0.9))))
        target = np.minimum(target, 5 * np.quantile(target[target > 0], 0.99))
        parameters = {
            "objective": "tweedie",
            "tweedie_variance_power": 1.1,
            "learning_rate": min(20 / self.preset.trees, 0.12),
            "num_leaves": 63,
            "min_data_in_leaf": _SALES_PER_LEAF * len(nodes) // sales,
            "feature_fraction": 0.6,
            "lambda_l2": 10,
            "cat_smooth": 50,
            "max_bin": 63,
            "seed": self.seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": self.threads,
            "verbose": -1,
        }
        rows = lightgbm.Dataset(
            design.matrix,
            target,
            weight=weight / weight.mean(),
            categorical_feature=design.categorical,
            params=parameters,
        )
        # Trees that memorise sparse sales forecast too little, so they stop when unseen periods stop gaining.
        held_out = (np.random.default_rng(self.seed).random(len(periods)) < _HELD_OUT)[period]
        if not (target[held_out].any() and target[~held_out].any()):
            self._booster = lightgbm.train(parameters, rows, 1)
            return
        self._booster = lightgbm.train(
            parameters,
            rows.subset(np.flatnonzero(~held_out).tolist()),
            self.preset.trees,
            valid_sets=[rows.subset(np.flatnonzero(held_out).tolist())],
            callbacks=[lightgbm.early_stopping(20, verbose=False)],
        )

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
