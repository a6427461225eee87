"""Make a dataset's settings from a file or a mapping, keyword arguments and frames."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, get_args

import polars as pl

from shelfcast.api.frames import Frame
from shelfcast.api.workspace import Workspace
from shelfcast.core.config import Dataset, DriverTable, Frequency
from shelfcast.core.config.load import absolute, read_settings, settled
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.timeline import own_calendar
from shelfcast.data.read.values.dates import DateFormat

Settings: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
Source: TypeAlias = Frame | Mapping[str, Any] | str | os.PathLike[str] | None

# What a source says of its file or query, and which therefore does not hold for a frame in its place.
_OF_A_FILE = "query", "database", "connection", "sheet", "header_row", "header_rows", "encoding", "delimiter"
_SOURCES = "sales", "plan", "stock"
_REPLACED_WHOLE = "hierarchy", "models"
_DATED_OTHERWISE = {"layout", "rename", "date_parts"}  # with these, a frame may lack the column of dates
_NAMING_COLUMNS = 'sales={"path": frame, "date": "Week", "quantity": "Units"}'
# Keywords that belong inside another setting, each with an example of its place.
_MISPLACED = {
    "date": _NAMING_COLUMNS,
    "quantity": _NAMING_COLUMNS,
    "cutoffs": 'backtest={"cutoffs": 3}',
    "methods": 'backtest={"methods": ["bottom_up"]}',
}


def dataset_from(settings: Settings, changes: Mapping[str, Any], workspace: Workspace) -> Dataset:
    """`changes` are keyword arguments. A mapping among them is merged into the one that it meets."""
    if isinstance(settings, str | os.PathLike):
        found, base, label = read_settings(Path(settings)), Path(settings).absolute().parent, str(settings)
    elif settings is None or isinstance(settings, Mapping):
        found, base, label = dict(settings or {}), Path.cwd(), "The dataset"
        found.setdefault("name", "sales")
    else:
        raise UserError(
            "The first argument is the settings: a mapping, or the path of a dataset file. "
            "Give the sales as `sales=frame`."
        )
    changes = {name: value for name, value in changes.items() if value is not None or name not in _SOURCES}
    for name, value in changes.items():
        if name in _MISPLACED:
            raise UserError(f"`{name}` belongs inside another setting, as in `{_MISPLACED[name]}`.")
        if name == "stock":
            orders = dict(found.get("orders") or {})
            found["orders"] = orders | {"stock": _source(orders.get("stock"), value)}
        elif name in _SOURCES or isinstance(value, Frame):
            found[name] = _source(found.get(name), value)
        elif (
            isinstance(value, Mapping)
            and isinstance(found.get(name), Mapping)
            and name not in _REPLACED_WHOLE
        ):
            found[name] = {**found[name], **value}
        else:
            found[name] = absolute(str(value), Path.cwd()) if name == "store" else value
    sales = _source(None, found["sales"]) if isinstance(found.get("sales"), Frame) else found.get("sales")
    in_memory = isinstance(sales, Mapping) and isinstance(sales.get("path"), Frame)
    found = _with_files(found, "", workspace)
    return settled(_with_inferred(found) if in_memory else found, base, label)


def plan_from(plan: Source, dataset: Dataset, workspace: Workspace) -> DriverTable:
    """A what-if's plan is read with the options of the dataset's own."""
    source = _source(dataset.plan.model_dump() if dataset.plan and dataset.plan.path else None, plan)
    found = settled(
        dataset.as_json() | {"plan": _with_files(source, "plan", workspace)}, Path.cwd(), "The plan"
    )
    assert found.plan
    return found.plan


def _source(stated: Any, given: Any) -> Any:
    """The `stated` source, with the frame, the path or the options that are `given`."""
    if not isinstance(given, Frame | Mapping | str | os.PathLike):
        raise UserError(
            "A source must be a pandas or polars DataFrame, or a path. This one is of the type "
            f"{type(given).__name__}. Make a DataFrame of it, with a name for each column."
        )
    stated = (
        dict(stated) if isinstance(stated, Mapping) else {"path": stated} if isinstance(stated, Frame) else {}
    )
    given = dict(given) if isinstance(given, Mapping) else {"path": given}
    if isinstance(path := given.get("path"), str | os.PathLike):
        given["path"] = absolute(os.fspath(path), Path.cwd())
    dropped = _OF_A_FILE if isinstance(path, Frame) else _OF_A_FILE[:3] if path is not None else ()
    return {name: value for name, value in stated.items() if name not in dropped} | given


def _with_files(value: Any, name: str, workspace: Workspace) -> Any:
    """The settings with a file for each frame, whether that stands for a source or for its `path`."""
    if isinstance(value, Frame):
        return {"path": workspace.file_of(value, name)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if name in ("models", "model_settings", "backtest"):  # a model's arguments stay as they are
        return value
    if isinstance(value, Mapping):
        return {
            key: workspace.file_of(one, name)
            if key == "path" and isinstance(one, Frame)
            else _with_files(one, key, workspace)
            for key, one in value.items()
        }
    return [_with_files(one, name, workspace) for one in value] if isinstance(value, list | tuple) else value


def _with_inferred(settings: dict[str, Any]) -> dict[str, Any]:
    """Add what a frame of sales shows by itself: the columns of the Nixtla libraries, and its frequency."""
    sales, rows = settings["sales"], pl.scan_parquet(settings["sales"]["path"])
    columns = rows.collect_schema().names()
    if {"ds", "y"} <= set(columns) and not {"date", "quantity", "count_lines"} & set(sales):
        sales = sales | {"date": "ds", "quantity": "y"}
        settings = ({"hierarchy": {"product": ["unique_id"]}} if "unique_id" in columns else {}) | settings
    if "frequency" not in settings and (date := sales.get("date", "date")) in columns:
        dates = DateFormat(sales.get("date_format", "year_first"))(rows.select(date).unique().collect()[date])
        instants = dates.drop_nulls().unique().sort().to_numpy()
        fitting = [one for one in get_args(Frequency) if len(instants) > 1 and own_calendar(instants, one)]
        settings = settings | ({"frequency": fitting[-1]} if fitting else {})  # the coarsest
    elif "frequency" not in settings and not _DATED_OTHERWISE & set(sales) and isinstance(date, str):
        raise UserError(
            f"The sales frame has no column {date!r}. Its columns are {', '.join(columns)}. "
            f"Name those of the dates and the quantities, as in `{_NAMING_COLUMNS}`."
        )
    return settings | {"sales": sales}
