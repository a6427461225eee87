"""Train an architecture of neuralforecast in the way that the built-in networks are trained."""

import inspect
from dataclasses import replace
from typing import Any

from neuralforecast.common._base_model import BaseModel
from pydantic import ValidationError
from torch.nn import Module

from shelfcast.core.catalog import NETWORK_TRAINING
from shelfcast.core.config.forecasting import ModelSettings
from shelfcast.core.config.in_memory import redeemed
from shelfcast.core.errors import suggest
from shelfcast.forecast.models.base import Setup
from shelfcast.forecast.models.losses import LOSSES
from shelfcast.forecast.models.neural import Network
from shelfcast.forecast.models.own.adapter import Adapter
from shelfcast.forecast.models.own.loading import ImportedModel, find

_OUR_NAMES = {"max_steps": "steps", "random_seed": "seed"}
# The arguments of the library's training loop and of its data loading, which are both bypassed.
_OF_THE_LOOP = inspect.signature(BaseModel.__init__).parameters.keys() - {"h", *NETWORK_TRAINING}
_ANCHORED = {"NBEATS", "NBEATSx", "NHITS", "NLinear"}  # they forecast the change from their last input
_DRIVERS = {"static": "EXOGENOUS_STAT", "past": "EXOGENOUS_HIST", "known": "EXOGENOUS_FUTR"}
_TRIED_INPUT = 48


class OwnNetwork(Adapter, Network):
    MIXED_PRECISION = False  # architectures with an FFT do not run in it

    def __init__(self, name: str, setup: Setup) -> None:
        source = find(name, setup.entry.source)
        source.refuse_settings_of_instance(setup.settings)
        stated = _arguments_of(source) if source.is_instance else setup.settings
        settings = NETWORK_TRAINING | {_OUR_NAMES.get(key, key): one for key, one in stated.items()}
        # An instance's arguments may be no JSON, so those of the architecture stay out of `settings`.
        self._shape = {key: one for key, one in settings.items() if key not in NETWORK_TRAINING}
        super().__init__(name, replace(setup, settings={key: settings[key] for key in NETWORK_TRAINING}))
        self.ANCHORED = bool(source.ancestry & _ANCHORED)

    def inspect(self, horizon: int) -> dict[str, Any]:
        source = self.source
        if source.cls.MULTIVARIATE:
            raise source.error("it needs one fixed set of series. Choose a univariate network, such as TiDE.")
        if self._shape.get("h", horizon) != horizon:
            raise source.error(
                f"its `h` is {self._shape['h']}, but the horizon is {horizon}. Make them equal."
            )
        self._check_settings()
        size = self.settings["input_size"] or _TRIED_INPUT
        if self._architecture(h=horizon, input_size=size, loss=LOSSES["mse"].head).RECURRENT:
            raise source.error(
                "it forecasts one step at a time. Choose a network that forecasts the whole horizon, "
                "such as LSTM without `recurrent`."
            )
        return {
            "drivers": [role for role, flag in _DRIVERS.items() if getattr(source.cls, flag)],
            "neural": True,
        }

    def _check_settings(self) -> None:
        source = self.source
        # The library takes any unknown argument as one for its trainer, so a slip would pass unseen.
        known = [key for key in source.parameters if key not in _OF_THE_LOOP]
        for key in (key for key in self._shape if key not in known):
            if key in _OF_THE_LOOP:
                raise source.error(f"{key!r} has no effect, since Shelfcast trains the network. Remove it.")
            choices = dict.fromkeys([*known, *NETWORK_TRAINING])
            raise source.error(f"{source.cls.__name__} has no argument {key!r}. {suggest(key, choices)}")
        try:
            ModelSettings.model_validate(
                {key: redeemed(one) for key, one in self.settings.items()}, strict=True
            )
        except ValidationError as error:
            problem = error.errors()[0]
            raise source.error(f"{problem['loc'][0]}: {problem['msg']}, not {problem['input']!r}.") from None

    def _architecture(self, **common: Any) -> Module:
        return replace(self.source, given=self.source.cls).create(self._shape | common)


def _arguments_of(source: ImportedModel) -> dict[str, Any]:
    """The arguments that an instance was made with, where they are not the defaults."""
    found: dict[str, Any] = {}
    for key, value in source.given.hparams.items():
        if key in source.parameters and key != "alias":
            default = source.parameters[key].default
            same = type(value) is type(default) if isinstance(value, Module) else value == default
            found |= {} if same else {key: value}
    return found
