"""Find what an own model's import path names, and create it only once it is known to be a model."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from shelfcast.core.config.in_memory import class_name, is_ticket, redeemed
from shelfcast.core.errors import UserError, suggest
from shelfcast.forecast.models.own.interface import Model


@dataclass(frozen=True)
class ImportedModel:
    """A class or an instance that is a model of one of the catalog's `OWN_KINDS`."""

    name: str
    given: Any
    kind: str

    @property
    def is_instance(self) -> bool:
        return not isinstance(self.given, type)

    @property
    def cls(self) -> Any:
        return type(self.given) if self.is_instance else self.given

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return _parameters(self.cls)

    @property
    def ancestry(self) -> set[str]:
        return {one.__name__ for one in self.cls.__mro__}

    def error(self, text: str) -> UserError:
        return UserError(f"The model {self.name}: {text}")

    def refuse_settings_of_instance(self, settings: Mapping[str, Any]) -> None:
        if self.is_instance and settings:
            raise self.error(
                "an instance takes no settings. Pass them when you create it, or give its class."
            )

    def create(self, settings: Mapping[str, Any]) -> Any:
        """A new model, which shares no state with another job's."""
        self.refuse_settings_of_instance(settings)
        if self.is_instance:
            return copy.deepcopy(self.given)
        named = [key for key, one in self.parameters.items() if one.kind is not one.VAR_KEYWORD]
        if len(named) == len(self.parameters) and (unknown := [key for key in settings if key not in named]):
            mend = suggest(unknown[0], named) if named else "Remove it."
            raise self.error(f"{self.cls.__name__} has no argument {unknown[0]!r}. {mend}")
        arguments = {key: redeemed(value) for key, value in settings.items()}
        try:
            return self.cls(**arguments)
        except MemoryError:
            raise
        except Exception as error:
            raise self.error(
                f"{self.cls.__name__} cannot be created ({type(error).__name__}: {error}). "
                f"Mend the class, or its arguments in `model_settings.{self.name}`."
            ) from error


def find(name: str, path: str) -> ImportedModel:
    """Import the model. The kind is judged anew each time, since the path may come from a stored run."""
    given = redeemed(path) if is_ticket(path) else _imported(name, path)
    cls = given if isinstance(given, type) else type(given)
    if (kind := _kind(cls)) is None:
        what = class_name(given) if is_ticket(path) else path
        raise UserError(
            f"The model {name}: {what} is no model. Give a class of "
            "statsforecast.models or neuralforecast.models, a regressor with `fit(X, y)` and `predict(X)`, "
            "or a subclass of shelfcast.Model."
        )
    source = ImportedModel(name, given, kind)
    if kind == "network" and "BaseModel" not in source.ancestry:
        raise source.error(
            f"{cls.__name__} is no single network. Name a class of neuralforecast.models, such as LSTM."
        )
    return source


def _imported(name: str, path: str) -> Any:
    module, _, attributes = path.partition(":")
    try:
        found = import_module(module)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError)
        raise UserError(
            f"The model {name}: {module} cannot be imported ({type(error).__name__}: {error}). "
            + (
                "Correct the path, or install the package wherever the stages run, or add its folder to "
                "PYTHONPATH there."
                if missing
                else "Mend that module."
            )
        ) from error
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            models = [key for key, one in vars(found).items() if isinstance(one, type) and _kind(one)]
            models = [key for key in models if not key.startswith("_") and key != "Model"]
            mend = suggest(attribute, models) if models else "Correct the path."
            raise UserError(f"The model {name}: {module} has no {attributes!r}. {mend}")
        found = getattr(found, attribute)
    return found


def _kind(cls: Any) -> str | None:
    if issubclass(cls, Model):
        return "local" if cls.fit is Model.fit else "global"
    if any(one.__module__.startswith("neuralforecast.") for one in cls.__mro__):
        return "network"
    if {"y", "h"} <= _parameters(getattr(cls, "forecast", None)).keys():
        return "statsforecast"
    if "y" in _parameters(getattr(cls, "fit", None)) and hasattr(cls, "predict"):
        return "regressor"
    return None


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # not callable, or written in C
        return {}
