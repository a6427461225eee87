"""The interface of the built-in models. `own/` adapts the user's, such as a `shelfcast.Model`, to it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.catalog import ModelEntry, Preset
from shelfcast.core.panel import Panel

SavedFit = dict[str, bytes]


class TooLittleData(Exception):
    """The history cannot train this model."""


@dataclass(frozen=True)
class Setup:
    entry: ModelEntry
    preset: Preset
    settings: Mapping[str, Any] = field(default_factory=dict)  # overrides of the catalog's defaults
    share: float = 1.0  # of the preset's training rows
    seed: int = 0
    threads: int = 1
    device: str = "auto"
    seconds: float | None = None  # for one fit
    listed: bool = True  # whether the user asked for the model, and not a preset


class Forecaster(ABC):
    def __init__(self, name: str, setup: Setup) -> None:
        self.name, self.entry, self.setup = name, setup.entry, setup
        self.settings = {**self.entry.defaults, **setup.settings}

    @abstractmethod
    def fit(self, panel: Panel, cells: Flags) -> None:
        """Learn from the origins marked in `cells` (nodes x periods)."""

    @abstractmethod
    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        """Mean demand, nodes x horizon; NaN where it failed. The panel may be longer than at `fit`."""

    @abstractmethod
    def save(self) -> SavedFit:
        """Return the fitted state as plain data files, so that nothing from a store has to be unpickled."""

    @abstractmethod
    def load(self, files: SavedFit) -> None:
        """Restore the state that `save` returned, instead of calling `fit`."""

    def importance(self, panel: Panel, nodes: Indices) -> dict[str, float]:
        """The share that each kind of input has in the forecasts of `nodes`, if the model can tell."""
        return {}

    def cost(self, panel: Panel) -> int:
        """The estimated work of forecasting one series, which is charged to the budget for slow models."""
        return self.entry.cost * panel.length


def create_model(name: str, setup: Setup) -> Forecaster:
    module, kind = setup.entry.implementation.split(":")
    model: Forecaster = getattr(import_module(f"shelfcast.forecast.models.{module}"), kind)(name, setup)
    return model
