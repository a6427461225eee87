"""What a reconciliation method is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Flags, Floats, Panel


@dataclass(frozen=True)
class Problem:
    """Arrays have a row per node."""

    hierarchy: Hierarchy
    history: Panel  # up to the origin
    base: Floats  # the means to reconcile
    live: Flags  # the others stay at zero
    residuals: Floats  # the base forecasts' errors in earlier windows; NaN where there was none
    volatility: Floats  # stands in for the variance of a node without residuals
    path: list[str]  # the levels that tree methods follow
    middle: str | None = None
    networks: Mapping[str, bytes] = field(default_factory=dict)  # trained weights, by method
    zeros: Flags | None = None  # nodes x horizon: closed or stopped, so that nothing is handed to them

    @property
    def selling(self) -> Flags:
        """Which bottom series are live."""
        return self.live[self.hierarchy.bottom]

    def summed(self, bottom: Floats) -> Floats:
        bottom = bottom * self.selling[:, None]
        return self.hierarchy.summing @ (
            bottom if self.zeros is None else bottom * ~self.zeros[self.hierarchy.bottom]
        )
