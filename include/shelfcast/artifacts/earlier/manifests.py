"""What readers of a finished run's manifest and tables need to know about earlier layouts."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REVIEW
from shelfcast.core.config import Dataset
from shelfcast.report.reliability import from_accuracy
from shelfcast.store.publishing import Publication


def split_of(finished: Publication) -> list[str]:
    """The keys by which it was partitioned. Layout 1 had no partitions."""
    return list(finished.manifest["stages"][INGEST.path].get("split", []))


def with_card_places(index: pl.DataFrame) -> pl.DataFrame:
    """Layout 1 has all cards in one folder, in the order of their `index`."""
    if "_folder" in index:
        return index
    return index.with_columns(_folder=pl.lit(REVIEW.path), _place=pl.int_range(pl.len()))


def in_todays_words(facts: dict[str, Any], finished: Publication) -> dict[str, Any]:
    """A report's facts. Earlier layouts ranked exceptions by units, and had no verdict in plain words."""
    if "reliability" in facts or "overall" not in facts:
        return facts
    for rows in (one for one in facts["exceptions"].values() if isinstance(one, list)):
        for row in rows:
            row |= {"rank": abs(row["after"] - row.get("before", 0)), "money": None}
            row["name"] = row["name"].removesuffix(f", {row.get('date')}")
    dataset = Dataset.model_validate(finished.manifest["settings"])
    return facts | {"reliability": from_accuracy(dataset, facts["accuracy"]["level"])}


def with_nodes(exceptions: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of a report's list that name their node, as those of layout 1 do not."""
    return [row for row in exceptions if "node" in row]
