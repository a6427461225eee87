"""The user's own models, as the settings declare them. Nothing that they name is imported here."""

import json
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, Literal

from pydantic import field_validator

from shelfcast.core.catalog import MODELS, OWN_KINDS, RESERVED_MODEL_NAMES, ModelEntry
from shelfcast.core.config.base import Settings, require_known
from shelfcast.core.config.in_memory import class_name, is_ticket, ticket_for

# A name becomes part of file names, of Airflow's labels and of comma-separated lists.
NAME = r"[A-Za-z][A-Za-z0-9_-]{0,59}"
# No part may start with two underscores, since importing a package's `__main__` runs it.
_DOTTED = r"(?!__)\w+(\.(?!__)\w+)*"
IMPORT_PATH = rf"(__main__|{_DOTTED}):{_DOTTED}"
_ENTRY_KEYS = ("name", "model", "settings", "neural", "slow")


class OwnModel(Settings):
    model: str  # an import path, or the ticket of an object in memory
    settings: dict[str, Any] = {}
    neural: bool | None = None
    slow: bool | None = None
    # A run finds these out when it starts, so that only the stages that forecast import the model.
    kind: str | None = None
    drivers: list[Literal["static", "past", "known"]] = []

    @property
    def entry(self) -> ModelEntry:
        if self.kind is None:
            raise RuntimeError(f"{self.model} was not inspected. Call `with_models_inspected` first.")
        entry = OWN_KINDS[self.kind]
        return replace(
            entry,
            source=self.model,
            drivers=tuple(self.drivers),
            neural=bool(self.neural),
            cost=int(bool(self.slow) and not entry.pooled),
        )

    @field_validator("model")
    @classmethod
    def _a_path(cls, model: str) -> str:
        return model if is_ticket(model) else _checked_path(model)

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str | None) -> str | None:
        if kind is not None:
            require_known(kind, OWN_KINDS, "kind of model")
        return kind


def require_safe_names(names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not re.fullmatch(NAME, name):
            raise ValueError(
                f"{name!r} cannot name a model. Give it a `name` of up to 60 letters, digits, - and _ "
                "that starts with a letter."
            )
        if name.casefold() in RESERVED_MODEL_NAMES:
            raise ValueError(f"Shelfcast uses the name {name.casefold()!r}. Give the model another `name`.")
        # Some file systems ignore case.
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise ValueError(f"the names {other!r} and {name!r} differ only in case. Change one `name`.")


def with_models_named(settings: dict[str, Any], objects: bool = True) -> dict[str, Any]:
    """Move each own model's declaration to `own_models`, and leave its name in the list that had it.

    Without `objects`, an argument must survive as JSON, since other processes will read it.
    """
    if not isinstance(earlier := settings.get("own_models", {}), dict):
        return settings  # reported with the other mistakes
    own, settings = _Declarations(earlier, objects), dict(settings)
    if isinstance(models := settings.get("models"), dict):
        settings["models"] = {segment: own.named(entries) for segment, entries in models.items()}
    elif models is not None:
        settings["models"] = own.named(models)
    if isinstance(backtest := settings.get("backtest"), dict) and "models" in backtest:
        settings["backtest"] = backtest | {"models": own.named(backtest["models"])}
    if isinstance(stated := settings.get("model_settings"), dict):
        settings["model_settings"] = {key: one for key, one in stated.items() if not own.takes(key, one)}
    return settings | {"own_models": own.models}


class _Declarations:
    def __init__(self, earlier: Mapping[str, Any], objects: bool) -> None:
        self.models = {name: dict(OwnModel.model_validate(one)) for name, one in earlier.items()}
        self._objects, self._entries = objects, dict[str, dict[str, Any]]()

    def named(self, entries: Any) -> Any:
        return [self._name(one) for one in entries] if isinstance(entries, list | tuple) else entries

    def takes(self, key: Any, stated: Any) -> bool:
        """Add an item of `model_settings` to the model that it names, if that is an own one."""
        names = [name for name, one in self.models.items() if key in (name, one["model"])]
        if len(names) > 1:
            raise ValueError(f"model_settings: {key} is used by {' and '.join(names)}. Write one such name.")
        for name in names:
            self.models[name]["settings"] = self.models[name]["settings"] | self._arguments(name, stated)
        return bool(names)

    def _name(self, given: Any) -> Any:
        if isinstance(given, str | int | float | list | None) and ":" not in str(given):
            return given
        entry = dict(given) if isinstance(given, Mapping) else {"model": given}
        if entry.keys() - _ENTRY_KEYS or isinstance(entry.get("model"), int | float | list | dict | None):
            raise ValueError(
                f"models: {given!r} is no entry of a model. Write it as {{name: ridge, model: "
                f'"sklearn.linear_model:Ridge", settings: {{alpha: 3}}}}. It takes {", ".join(_ENTRY_KEYS)}.'
            )
        model = entry["model"] = _importable(entry["model"])
        name = str(entry.pop("name", None) or _default_name(model))
        if name not in self._entries:
            self._entries[name] = entry
            # A bare path, as from `--models`, refers to what the dataset file has declared.
            if entry != {"model": self.models.get(name, {}).get("model")}:
                self.models[name] = entry | {
                    "model": model if isinstance(model, str) else ticket_for(model),
                    "settings": self._arguments(name, entry.get("settings")),
                }
        elif entry != self._entries[name]:
            raise ValueError(
                f"models: two different models are called {name!r}. Write each as {{name: ..., model: ...}} "
                "with a name of its own. To list one again, write only its name."
            )
        return name

    def _arguments(self, name: str, stated: Any) -> dict[str, Any]:
        if not isinstance(stated := {} if stated is None else stated, Mapping):
            raise ValueError(f"{name}: expected settings in the form {{name: value}}.")
        for key, value in stated.items():
            if not (self._objects or _is_json(value)):
                raise ValueError(
                    f"{name}: the setting {key} cannot be stored as JSON. Put dates, and numbers that are "
                    "keys, in quotes."
                )
        return {key: value if _is_json(value) else ticket_for(value) for key, value in stated.items()}


def _checked_path(path: str) -> str:
    if not re.fullmatch(IMPORT_PATH, path):
        mend = "List it by that name alone" if path in MODELS else "Write package.module:Class"
        raise ValueError(f"{path!r} is no import path. {mend}.")
    return path


def _importable(model: Any) -> Any:
    """The model's import path if another process could use one, or else the model itself."""
    if isinstance(model, str):
        return _checked_path(model)
    if isinstance(model, type) and model.__module__ != "__main__":
        module, path = sys.modules.get(model.__module__), f"{model.__module__}:{model.__qualname__}"
        found = reduce(lambda owner, name: getattr(owner, name, None), model.__qualname__.split("."), module)
        if found is model and re.fullmatch(IMPORT_PATH, path):
            return path
    return model


def _default_name(model: Any) -> str:
    name = re.split("[:.]", model)[-1] if isinstance(model, str) else class_name(model)
    return f"own_{name}" if name.casefold() in RESERVED_MODEL_NAMES else name


def _is_json(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError):
        return False
