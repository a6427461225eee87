"""The model interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module

from shelfcast.catalog import MODELS, Preset
from shelfcast.panel import Flags, Floats, Indices, Panel


class TooLittleData(Exception):
    """The history cannot train this model."""


@dataclass
class Model(ABC):
    preset: Preset
    seed: int
    threads: int

    @abstractmethod
    def fit(self, panel: Panel, cells: Flags) -> None:
        """Learn from the origins marked in `cells` (nodes x periods)."""

    @abstractmethod
    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        """Mean demand, nodes x horizon; NaN where it failed. The panel may be longer than at `fit`."""

    def cost(self, panel: Panel) -> int:
        """What one series takes from the budget of a rationed model."""
        return panel.length


def create_model(name: str, preset: Preset, seed: int, threads: int) -> Model:
    module, kind = MODELS[name].implementation.split(":")
    model: Model = getattr(import_module(f"shelfcast.models.{module}"), kind)(preset, seed, threads)
    return model
