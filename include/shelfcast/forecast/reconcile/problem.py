"""What a reconciliation method is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.reconcile.history import HistoryStatistics

_CLOSED = 0.1  # if more of an aggregate's volume is closed, the sum of its members replaces its forecast


@dataclass(frozen=True)
class Problem:
    """Arrays have a row per node."""

    hierarchy: Hierarchy
    history: HistoryStatistics
    base: Floats  # the means to reconcile
    live: Flags  # which nodes are forecast; the others stay at zero
    residuals: Floats  # the base forecasts' errors in earlier windows; NaN where there was none
    volatility: Floats  # stands in for the variance of a node without residuals
    path: list[str]  # the levels that tree methods follow
    middle: str | None = None
    networks: Mapping[str, bytes] = field(default_factory=dict)  # trained weights, by method
    zeros: Flags | None = None  # nodes x horizon: closed or stopped, so that nothing is handed to them
    earlier: Floats | None = (
        None  # the forecasts that the `residuals` are errors of, if the method needs them
    )

    @property
    def middle_level(self) -> str:
        return self.middle or self.path[(len(self.path) - 1) // 2]

    @property
    def selling(self) -> Flags:
        """Which bottom series are live."""
        return self.live[self.hierarchy.bottom]

    def around_closures(self) -> Self:
        """Replace an aggregate's base forecast with its members' sum wherever much of its volume is closed.

        The aggregate's own model cannot know which members are closed.
        """
        hierarchy = self.hierarchy
        if self.zeros is None or not (zeros := self.zeros[hierarchy.bottom]).any():
            return self
        bottom = self.base[hierarchy.bottom]
        volume = bottom.mean(1, keepdims=True)
        closed = hierarchy.summing @ (volume * zeros) > _CLOSED * (hierarchy.summing @ volume)
        return replace(self, base=np.where(closed, hierarchy.summing @ bottom, self.base))

    def summed(self, bottom: Floats) -> Floats:
        """Sum the `bottom` series up to every node, with dormant and closed series set to zero."""
        bottom = bottom * self.selling[:, None]
        return self.hierarchy.summing @ (
            bottom if self.zeros is None else bottom * ~self.zeros[self.hierarchy.bottom]
        )
