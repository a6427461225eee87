"""One direct LightGBM for all steps and all series of a job."""

import json
import time
from typing import Any

import lightgbm
import numpy as np

from shelfcast.features.direct import build_design
from shelfcast.features.sampling import sample_origins
from shelfcast.models.base import Files, Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel

_MIN_ROWS = 20
_PREDICT_ROWS = 250_000
_HELD_OUT = 0.1


class LightGbm(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        setup = self.setup
        budget = int(setup.preset.training_rows * setup.share)
        nodes, origins, steps, weight = sample_origins(panel, cells, budget, panel.horizon, setup.seed)
        # One period is the target of a row for each step. Those rows are one fact, not several.
        periods, period = np.unique(nodes * panel.length + origins + steps, return_inverse=True)
        sales = int((panel.demand[np.divmod(periods, panel.length)] > 0).sum())
        if len(nodes) < _MIN_ROWS or not sales:
            raise TooLittleData
        design = build_design(panel, nodes, origins, steps)
        target = panel.demand[nodes, origins + steps] / design.level
        target = np.minimum(target, 5 * np.quantile(target[target > 0], 0.99))  # a mistyped quantity
        trees = self.settings["trees"] or setup.preset.trees
        parameters = self._parameters(trees, len(nodes) / sales)
        rows = lightgbm.Dataset(
            design.matrix,
            target,
            weight=weight / weight.mean(),
            categorical_feature=design.categorical,
            params=parameters,
        )
        self._features = design.names
        # Trees that memorise sparse sales forecast too little, so they stop when unseen periods stop gaining.
        held_out = (np.random.default_rng(setup.seed).random(len(periods)) < _HELD_OUT)[period]
        if not (target[held_out].any() and target[~held_out].any()):
            self._booster = lightgbm.train(parameters, rows, 1)
            return
        self._booster = lightgbm.train(
            parameters,
            rows.subset(np.flatnonzero(~held_out).tolist()),
            trees,
            valid_sets=[rows.subset(np.flatnonzero(held_out).tolist())],
            callbacks=[lightgbm.early_stopping(20, verbose=False), _Deadline(setup.seconds)],
        )

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        horizon, means = panel.horizon, []
        for block in np.array_split(nodes, -(-len(nodes) * horizon // _PREDICT_ROWS)):
            steps = np.tile(np.arange(horizon), len(block))
            design = build_design(panel, block.repeat(horizon), np.full(len(steps), panel.length), steps)
            relative = self._booster.predict(design.matrix, num_threads=self.setup.threads)
            means.append(np.asarray(relative) * design.level)
        return np.concatenate(means).reshape(len(nodes), horizon)

    def save(self) -> Files:
        # The names stand apart, since LightGBM refuses many characters that users' columns have.
        return {
            "trees.txt": self._booster.model_to_string().encode(),
            "features.json": json.dumps(self._features).encode(),
        }

    def load(self, files: Files) -> None:
        self._booster = lightgbm.Booster(model_str=files["trees.txt"].decode())
        self._features = json.loads(files["features.json"])

    def _parameters(self, trees: int, rows_per_sale: float) -> dict[str, Any]:
        settings = self.settings
        return {
            "objective": settings["objective"],
            "tweedie_variance_power": settings["variance_power"],
            "poisson_max_delta_step": 0.05,  # the default halves every step
            "learning_rate": settings["learning_rate"] or min(20 / trees, 0.12),
            "num_leaves": settings["leaves"],
            "min_data_in_leaf": int(settings["sales_per_leaf"] * rows_per_sale),
            "feature_fraction": settings["feature_fraction"],
            "lambda_l2": settings["l2"],
            "cat_smooth": 50,
            "max_bin": 63,
            "bin_construct_sample_cnt": 50_000,
            "seed": self.setup.seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": self.setup.threads,
            "verbose": -1,
        }


class _Deadline:
    def __init__(self, seconds: float | None) -> None:
        self.end = time.monotonic() + (seconds or np.inf)

    def __call__(self, progress: lightgbm.callback.CallbackEnv) -> None:
        if time.monotonic() > self.end:
            raise lightgbm.callback.EarlyStopException(
                progress.iteration, progress.evaluation_result_list or []
            )
