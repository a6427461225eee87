"""What the models share that forecast each step from one row of features."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from shelfcast.features.direct import Design, build_design
from shelfcast.features.sampling import sample_origins
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel
from shelfcast.threads import in_parallel

_MIN_ROWS = 20
_PREDICT_ROWS = 250_000


@dataclass(frozen=True)
class Examples:
    """Arrays have an entry per row of the design."""

    design: Design
    target: Floats  # as multiples of the structural forecast
    weight: Floats
    period: Indices  # of the target
    sales: int  # the distinct periods of a series, among the targets, that are not zero


class Direct(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        setup = self.setup
        budget = int(setup.preset.training_rows * setup.share)
        nodes, origins, steps, weight = sample_origins(panel, cells, budget, panel.horizon, setup.seed)
        facts = np.unique(nodes * panel.length + origins + steps)
        sales = int((panel.demand[np.divmod(facts, panel.length)] > 0).sum())
        if len(nodes) < _MIN_ROWS or not sales:
            raise TooLittleData
        design = build_design(panel, nodes, origins, steps)
        target = panel.demand[nodes, origins + steps] / design.level
        highest = 5 * np.quantile(target[target > 0], 0.99)  # a mistyped quantity
        # Dividing by the offset and weighting by it acts as an offset does in a Tweedie regression.
        target = np.minimum(target, np.maximum(highest, 3 * design.offset)) / design.offset
        weight = weight * np.minimum(design.offset, highest) ** 0.9
        self._learn(Examples(design, target, weight / weight.mean(), origins + steps, sales), panel)

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        def means(part: Indices) -> Floats:
            design = horizon_design(panel, part)
            return self._relative(design.matrix) * design.offset * design.level

        parts = np.array_split(nodes, -(-len(nodes) * panel.horizon // _PREDICT_ROWS))
        return np.concatenate(in_parallel(means, parts)).reshape(len(nodes), -1)

    @abstractmethod
    def _learn(self, examples: Examples, panel: Panel) -> None: ...

    @abstractmethod
    def _relative(self, matrix: Floats) -> Floats:
        """Means, as multiples of each row's offset."""


def horizon_design(panel: Panel, nodes: Indices) -> Design:
    steps = np.tile(np.arange(panel.horizon), len(nodes))
    return build_design(panel, nodes.repeat(panel.horizon), np.full(len(steps), panel.length), steps)
