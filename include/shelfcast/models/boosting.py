"""One direct LightGBM for all steps and all series of a job."""

import json
import time
from typing import Any

import lightgbm
import numpy as np

from shelfcast import threads
from shelfcast.features.direct import build_design
from shelfcast.features.sampling import latest
from shelfcast.features.sources import source_of
from shelfcast.models.base import Files
from shelfcast.models.direct import Direct, Examples
from shelfcast.panel import Floats, Indices, Panel

_HELD_OUT = 0.15  # the latest rows
_STRIDE = 3  # trees that one tree of the trial stands for
_FASTEST = 0.4  # learning rate
# All rows and smaller steps bear more trees. And the noise of late trees cancels in blends and in sums.
_MORE, _LEAST = 3, 1 / 8
_EXPLAINED = 100  # rows


class LightGbm(Direct):
    def _learn(self, examples: Examples, panel: Panel) -> None:
        setup, design, target = self.setup, examples.design, examples.target
        trees = self.settings["trees"] or setup.preset.trees
        parameters = self._parameters(trees, len(target) / examples.sales)
        rows = lightgbm.Dataset(
            design.matrix,
            target,
            weight=examples.weight,
            categorical_feature=design.categorical,
            params=parameters,
        )
        self._features = design.names
        whole, trial = (_Deadline(setup.seconds and share * setup.seconds) for share in (1, 1 / _STRIDE))
        trees = _useful_trees(parameters, rows, examples, trees, trial)
        self._booster = lightgbm.train(parameters, rows, trees, callbacks=[whole])

    def _relative(self, matrix: Floats) -> Floats:
        return np.asarray(self._booster.predict(matrix, num_threads=threads.available()))

    def importance(self, panel: Panel, nodes: Indices) -> dict[str, float]:
        """By the mean absolute SHAP contribution, on rows drawn by volume."""
        rng, volume = (
            np.random.default_rng(0),
            panel.sales[nodes, -panel.spans.recent :].sum(1, np.float64) + 1e-9,
        )
        drawn, steps = (
            rng.choice(nodes, _EXPLAINED, p=volume / volume.sum()),
            rng.integers(panel.horizon, size=_EXPLAINED),
        )
        design = build_design(panel, drawn, np.full(_EXPLAINED, panel.length), steps)
        contributions = np.asarray(
            self._booster.predict(design.matrix, pred_contrib=True, num_threads=self.setup.threads)
        )
        sources = np.array([source_of(name, panel) for name in design.names])
        sizes = {
            str(one): np.abs(contributions[:, :-1] @ (sources == one)).mean() for one in np.unique(sources)
        }
        return {name: round(float(size / sum(sizes.values())), 4) for name, size in sizes.items() if size}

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


def _useful_trees(
    parameters: dict[str, Any], rows: lightgbm.Dataset, examples: Examples, most: int, deadline: _Deadline
) -> int:
    """Trees that memorise sparse sales forecast too little. So a quick trial on the earlier periods finds
    when the latest ones stop gaining, and the model itself then learns from all."""
    later = latest(examples.period, _HELD_OUT)
    if not (examples.target[later].any() and examples.target[~later].any()):
        return 1
    stride = min(max(int(_FASTEST / parameters["learning_rate"]), 1), _STRIDE, most)
    trial = lightgbm.train(
        parameters | {"learning_rate": stride * parameters["learning_rate"]},
        rows.subset(np.flatnonzero(~later).tolist()),
        most // stride,
        valid_sets=[rows.subset(np.flatnonzero(later).tolist())],
        callbacks=[lightgbm.early_stopping(20 // stride, verbose=False), deadline],
    )
    return min(_MORE * stride * trial.best_iteration + int(_LEAST * most), most)
