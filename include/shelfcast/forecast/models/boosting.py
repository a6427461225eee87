"""A global LightGBM with direct multi-step forecasts: one model for all the steps and series of a job."""

import json
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from shelfcast.core import threads
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.direct import Design, priced_design
from shelfcast.forecast.features.input_kinds import source_of
from shelfcast.forecast.models import trees
from shelfcast.forecast.models.base import SavedFit, Setup
from shelfcast.forecast.models.direct import Direct, Examples

_EXPLAINED = 100  # the number of rows that SHAP values are computed for
_LEAVES = 4, 127  # the fewest and the most


class LightGbm(Direct):
    POWER: ClassVar = 0.5  # below 1, the trees start from only part of the structural forecast's swings
    RANDOM_SPLITS: ClassVar = False

    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        trees.import_library()

    def _design(self, panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
        """The trees learn how far to trust the price's effect, but are held to its direction."""
        return priced_design(panel, nodes, origins, steps)

    def _learn(self, examples: Examples, panel: Panel) -> None:
        setup, design = self.setup, examples.design
        examples = replace(examples, target=examples.target * design.price_factor)
        count = self.settings["trees"] or setup.preset.trees
        target, weight = examples.beside(design.tempered(self.POWER))
        columns = {
            "data": design.matrix,
            "label": target,
            "weight": weight,
            "categorical_feature": design.categorical,
        }
        self._features = design.names
        self._model = trees.train(self._parameters(count, examples), columns, count, setup.seconds)

    def _forecast(self, design: Design) -> Floats:
        return (
            trees.predict(self._model, design.matrix, threads.available())
            * design.tempered(self.POWER)
            / design.price_factor
        )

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
        design = self._design(panel, drawn, np.full(_EXPLAINED, panel.length), steps)
        contributions = trees.predict(self._model, design.matrix, self.setup.threads, contributions=True)
        sources = np.array([source_of(name, panel) for name in design.names])
        sizes = {
            str(one): np.abs(contributions[:, :-1] @ (sources == one)).mean() for one in np.unique(sources)
        }
        return {name: round(float(size / sum(sizes.values())), 4) for name, size in sizes.items() if size}

    def save(self) -> SavedFit:
        # Feature names are saved separately, because LightGBM rejects many characters in users' column names.
        return {
            "trees.txt": self._model.encode(),
            "features.json": json.dumps(self._features).encode(),
        }

    def load(self, files: SavedFit) -> None:
        self._model = files["trees.txt"].decode()
        self._features = json.loads(files["features.json"])

    def _parameters(self, count: int, examples: Examples) -> dict[str, Any]:
        """Return LightGBM's parameters, with the tree size scaled to the number of nonzero sales.

        Large trees overfit sparse sales, and then forecast too little.
        """
        settings, rows_per_sale = self.settings, len(examples.target) / examples.sales
        return {
            "objective": settings["objective"],
            "tweedie_variance_power": settings["variance_power"],
            "poisson_max_delta_step": 0.05,  # the default halves every step
            "learning_rate": settings["learning_rate"] or min(0.12 * (60 / count) ** 0.6, 0.12),
            "num_leaves": settings["leaves"] or int(np.clip(examples.sales**0.5 / 5, *_LEAVES)),
            "extra_trees": self.RANDOM_SPLITS,
            "min_data_in_leaf": int(settings["sales_per_leaf"] * rows_per_sale),
            "feature_fraction": settings["feature_fraction"],
            "lambda_l2": settings["l2"],
            "monotone_constraints": [int(name in examples.design.rising) for name in examples.design.names],
            "cat_smooth": 50,
            "max_bin": 63,
            "bin_construct_sample_cnt": 10_000,
            "enable_bundle": False,  # it looks for sparse features, and these are dense
            "seed": self.setup.seed,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": self.setup.threads,
            "verbose": -1,
        }


class ExtraTrees(LightGbm):
    """LightGBM with extremely randomised trees (Geurts et al.), relying less on the structural forecast.

    Its errors therefore differ from those of `LightGbm`, which improves a blend of the two.
    """

    POWER = 0.2
    RANDOM_SPLITS = True
