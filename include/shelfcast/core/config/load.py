"""Read a dataset file, apply overrides, and make its paths absolute."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from shelfcast.core.config.dataset import Dataset
from shelfcast.core.config.orders import SOURCES
from shelfcast.core.config.own_models import with_models_named
from shelfcast.core.config.roles import store_dimension
from shelfcast.core.config.shapes import keep_as_written
from shelfcast.core.errors import UserError


class _Loader(yaml.SafeLoader):
    """A YAML loader that rejects duplicate keys, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is set twice", key.start_mark)
                seen.add(key.value)
        keep_as_written(node)
        return super().construct_mapping(node, deep)


def load_dataset(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Dataset:
    """`overrides` maps dotted keys, such as `sales.path`, to values."""
    settings = read_settings(Path(path))
    for key, value in (overrides or {}).items():
        _override(settings, key, value)
    return settled(settings, Path(path).absolute().parent, str(path))


def read_settings(path: Path) -> dict[str, Any]:
    """The file's own models get their names here, so that an override can choose among them."""
    with _mending(str(path)):
        return with_models_named(_read(path), objects=False)


def settled(settings: dict[str, Any], base: Path, label: str) -> Dataset:
    """Validate the `settings`, whose paths are relative to `base`. An error calls them `label`."""
    with _mending(label):
        _settle_stores(settings)
        dataset = Dataset.model_validate(settings)
    return _anchored(dataset, base)


@contextlib.contextmanager
def _mending(label: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        problems = "".join(f"\n  {_describe(problem)}" for problem in error.errors())
        raise UserError(f"{label} has settings to mend:{problems}") from None
    except ValueError as error:
        raise UserError(f"{label} has settings to mend:\n  {error}") from None


def _settle_stores(settings: dict[str, Any]) -> None:
    """Write the inferred store dimension into the settings, so that a stored run says which it used."""
    try:
        hierarchy = TypeAdapter(dict[str, list[str]]).validate_python(settings.get("hierarchy"))
    except ValidationError:
        return  # reported with the other mistakes
    clustering, found = settings.get("clustering") or {}, store_dimension(hierarchy)
    if found and isinstance(clustering, dict) and not clustering.get("dimension"):
        settings["clustering"] = clustering | {"dimension": found}


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`, where the value is YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key:
        raise UserError(f"--set {text}: write KEY=VALUE, such as preset=fast.")
    try:
        return key, yaml.load(value, _Loader)
    except (yaml.YAMLError, ValueError):
        raise UserError(f"--set {text}: the value is not valid YAML. Put text in quotes.") from None


def absolute(location: str, base: Path) -> str:
    if location.startswith("s3://"):
        return location
    if "://" in location and not location.startswith("file://"):
        raise UserError(f"Cannot use {location}. Give a local path or an s3:// address.")
    return os.path.normpath(base / os.path.expanduser(location.removeprefix("file://")))  # noqa: PTH111 (never raises)


def _read(path: Path) -> dict[str, Any]:
    try:
        settings = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise UserError(f"Cannot read the dataset file {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(f"{path}{where} is not valid YAML: {getattr(error, 'problem', error)}.") from None
    if not isinstance(settings, dict):
        raise UserError(f"{path} must hold settings: name, frequency, horizon and sales.")
    return settings


def _override(settings: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for parent in parents:
        if settings.get(parent) is None:
            settings[parent] = {}
        settings = settings[parent]
        if not isinstance(settings, dict):
            raise UserError(f"Cannot set {key}: {parent} has no settings inside it. Set {parent} whole.")
    settings[last] = value


def _describe(problem: Mapping[str, Any]) -> str:
    where = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{where}: this setting is required."
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "model_type":
        message = "expected settings in the form {name: value}."
    else:
        message = f"{problem['msg']}, not {problem['input']!r}."
    return f"{where}: {message}" if where else message


def _anchored(dataset: Dataset, base: Path) -> Dataset:
    """Return the dataset with its relative paths resolved against `base`."""
    # Keep an omitted `hierarchy` unset, so that validation can warn that it may have been forgotten.
    settings = dataset.model_dump(exclude={"hierarchy"} - dataset.model_fields_set)
    tables = [*settings["attributes"], *settings["drivers"]["tables"], *settings.get("outside_forecasts", [])]
    single = (settings[name] for name in ("sales", "plan", "calendar", "assortment", "overrides"))
    orders = settings["orders"] or {}
    tables += [place.get(name) for place in (orders, orders.get("warehouse") or {}) for name in SOURCES]
    for source in filter(None, [*single, *tables]):
        if source["path"]:
            source["path"] = absolute(source["path"], base)
        elif (database := source["database"] or "").startswith("sqlite:///") and "${" not in database:
            source["database"] = f"sqlite:///{absolute(database.removeprefix('sqlite:///'), base)}"
    never_dumped = {"notify": dataset.notify, "compute": dataset.compute}
    return Dataset.model_validate({**settings, **never_dumped, "store": absolute(dataset.store, base)})
