"""Turn the overrides from the Forecasts page into rows like those of the overrides file."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset
from shelfcast.core.config.decisions import require_free_names
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.prepare.planner.former_parents import without_former_parents
from shelfcast.data.read.values.spelling import Speller, plain

ID = "_id"  # null in a row of the file
Saved = Mapping[str, Any]
_MOST_DAYS = {"hourly": 0, "daily": 1, "weekly": 7, "monthly": 42, "quarterly": 98}  # fiscal periods included


def sort_out(
    overrides: Iterable[Saved], dataset: Dataset, cutoff: str, future: Sequence[str]
) -> tuple[list[Saved], dict[str, str]]:
    """Those that are due in the horizon, whose labels are `future`; and by id, why others no longer fit.

    The rest are over, lie further ahead, or were made on a later cutoff's forecast and so are hindsight.
    """
    due, misfits = [], {}
    for one in overrides:
        same = one["frequency"] == dataset.frequency
        days = timedelta(0 if same else _MOST_DAYS.get(one["frequency"], 0))
        if datetime.fromisoformat(one["end"]) + days <= datetime.fromisoformat(cutoff):
            continue
        if one["cutoff"] > future[-1] or (same and one["cutoff"] in future):
            continue
        dates = [one[name] for name in ("cutoff", "start", "end") if cutoff < one[name] <= future[-1]]
        if not same:
            misfits[one["id"]] = f"it is {one['frequency']}, and the forecast is {dataset.frequency}"
        elif not set(dates) <= set(future):
            misfits[one["id"]] = "the periods now begin on other days"
        elif lost := [key for key in one["node"] if key not in dataset.keys]:
            misfits[one["id"]] = f"{lost[0]!r} is no longer a key"
        elif one["start"] <= future[-1]:
            due.append(one)
    return due, misfits


def page_rows(
    due: Sequence[Saved], dataset: Dataset, future: Sequence[str], series: pl.DataFrame
) -> pl.DataFrame:
    """A row for each of the `due` overrides, with its keys as the `series` have them now."""
    rows = []
    for one in due:
        steps = [step for step, date in enumerate(future) if one["start"] <= date <= one["end"]]
        own = {name: one[name] for name in ("set", "scale", "author", "reason")}
        place = {"start": steps[0], "end": steps[-1], ID: one["id"], WHERE: f"the page, {one['id']}"}
        rows.append(one["node"] | own | place | {"confirmed": one.get("confirmed", False)})
    if rows:
        try:
            require_free_names("overrides", dataset.keys)
        except ValueError as error:
            raise UserError(str(error)) from None
    schema: dict[str, Any] = dict.fromkeys([*dataset.keys, "author", "reason", ID, WHERE], pl.String)
    schema |= {"start": pl.Int64, "end": pl.Int64, "set": pl.Float64, "scale": pl.Float64}
    saved = pl.DataFrame(rows, schema | {"confirmed": pl.Boolean})
    return with_present_keys(saved, dataset, series, [one.get("exact", ()) for one in due])


def with_present_keys(
    saved: pl.DataFrame, dataset: Dataset, series: pl.DataFrame, exact: Sequence[Sequence[str]] | None = None
) -> pl.DataFrame:
    """Let saved rows follow a new spelling or a new parent, but for each row's `exact` keys."""
    now = saved.with_columns(
        Speller(labels_of(series[key]), dataset.rules.exact_keys).respelt(saved[key]) for key in dataset.keys
    )
    now = without_former_parents(now, series, dataset)
    if exact is None:
        return now
    return now.with_columns(
        saved[key].zip_with(pl.Series([key in one for one in exact], dtype=pl.Boolean), now[key])
        for key in dataset.keys
    )


def joined(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The file's rows and the page's, also where a run stored them without an id or `confirmed`."""
    rest = pl.DataFrame(schema={ID: pl.String, "confirmed": pl.Boolean})
    return pl.concat([*frames, rest], how="diagonal_relaxed")


def exact_keys(node: Mapping[str, str], dataset: Dataset, series: pl.DataFrame) -> list[str]:
    """The keys that tell the `node` from a namesake, such as another state's Springfield, or 7 beside 007.

    They are noted when an override is saved. If the node goes, its namesake would else seem to be the node.
    """
    exact = []
    for dimension in dataset.hierarchy.values():
        if keys := [key for key in dimension if key in node]:
            names = series.select(keys).unique()[keys[-1]]
            exact += keys if (plain(names) == plain(pl.Series([node[keys[-1]]]))[0]).sum() > 1 else []
    return exact
