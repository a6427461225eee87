"""Turn the overrides from the Forecasts page into rows like those of the overrides file."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset
from shelfcast.core.config.decisions import require_free_names
from shelfcast.core.errors import UserError

ID = "_id"  # null in a row of the file


def page_rows(
    overrides: Iterable[Mapping[str, Any]], dataset: Dataset, future: Sequence[str]
) -> pl.DataFrame:
    """A row for each override that has a date in the `future`, which are the labels of the horizon.

    One that was saved under another frequency or other keys has lost its meaning, and is left out.
    """
    rows = []
    for one in overrides:
        steps = [step for step, date in enumerate(future) if one["start"] <= date <= one["end"]]
        if steps and one["frequency"] == dataset.frequency and set(one["node"]) <= set(dataset.keys):
            own = {name: one[name] for name in ("set", "scale", "author", "reason")}
            place = {"start": steps[0], "end": steps[-1], ID: one["id"], WHERE: f"the page, {one['id']}"}
            rows.append(_without_parents(one["node"], dataset) | own | place)
    if rows:
        try:
            require_free_names("overrides", dataset.keys)
        except ValueError as error:
            raise UserError(str(error)) from None
    schema: dict[str, Any] = dict.fromkeys([*dataset.keys, "author", "reason", ID, WHERE], pl.String)
    schema |= {"start": pl.Int64, "end": pl.Int64, "set": pl.Float64, "scale": pl.Float64}
    return pl.DataFrame(rows, schema)


def _without_parents(node: Mapping[str, str], dataset: Dataset) -> dict[str, str]:
    """An item is named without its category, so that its override follows it when it is moved."""
    parents = {key for *above, last in dataset.hierarchy.values() if last in node for key in above}
    return {key: value for key, value in node.items() if key not in parents}
