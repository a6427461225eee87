"""The base class of direct multi-horizon models, which forecast each step from one row of features."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.features.direct import Design, build_design
from shelfcast.forecast.features.sampling import sample_origins
from shelfcast.forecast.models.base import Forecaster, TooLittleData

_MIN_ROWS = 20
_PREDICT_ROWS = 250_000
# The data size, in series x periods, at which a preset's `training_rows` applies as stated.
_USUAL_PERIODS = 500_000
# Training rows grow with this power of the data size, within these factors.
_GROWTH, _GROWTH_LIMITS = 0.4, (0.3, 4)


@dataclass(frozen=True)
class Examples:
    """Arrays have an entry per row of the design."""

    design: Design
    target: Floats  # as multiples of the base rate
    weight: Floats
    period: Indices  # of the target
    sales: int  # how many distinct (series, period) targets are above zero
    highest: float  # no ordinary target is above it

    def beside(self, offset: Floats) -> tuple[Floats, Floats]:
        """The target divided by `offset`, and its weight.

        Weighting by a power of the offset makes this act like an offset term in a Tweedie regression.
        """
        weight = self.weight * np.minimum(offset, self.highest) ** 0.9
        return self.target / offset, weight / weight.mean()


class Direct(Forecaster):
    def fit(self, panel: Panel, cells: Flags) -> None:
        setup = self.setup
        count = np.count_nonzero(cells) if panel.represents is None else cells.sum(1) @ panel.represents
        size = count / setup.share / _USUAL_PERIODS
        budget = int(setup.preset.training_rows * setup.share * np.clip(size**_GROWTH, *_GROWTH_LIMITS))
        # Each model draws rows of its own, so that their errors cancel in the blend.
        seed = setup.seed + sum(self.name.encode())
        nodes, origins, steps, weight = sample_origins(panel, cells, budget, panel.horizon, seed)
        facts = np.unique(nodes * panel.length + origins + steps)
        sales = int((panel.demand[np.divmod(facts, panel.length)] > 0).sum())
        if len(nodes) < _MIN_ROWS or not sales:
            raise TooLittleData
        design = self._design(panel, nodes, origins, steps)
        target = panel.demand[nodes, origins + steps] / design.base_rate / design.price_factor
        # Caps outliers such as a mistyped quantity.
        highest = 10 * float(np.quantile(target[target > 0], 0.99))
        target = np.minimum(target, np.maximum(highest, 3 * design.offset))
        self._learn(Examples(design, target, weight, origins + steps, sales, highest), panel)

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        def means(part: Indices) -> Floats:
            steps = np.tile(np.arange(panel.horizon), len(part))
            design = self._design(panel, part.repeat(panel.horizon), np.full(len(steps), panel.length), steps)
            return self._forecast(design) * design.base_rate

        parts = np.array_split(nodes, -(-len(nodes) * panel.horizon // _PREDICT_ROWS))
        return np.concatenate(in_parallel(means, parts)).reshape(len(nodes), -1)

    def _design(self, panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
        return build_design(panel, nodes, origins, steps)

    @abstractmethod
    def _learn(self, examples: Examples, panel: Panel) -> None: ...

    @abstractmethod
    def _forecast(self, design: Design) -> Floats:
        """Means, as multiples of each row's base rate."""
