"""Read a finished run's files through its manifest, without opening it as a run."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from shelfcast.artifacts.earlier.manifests import split_of
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import PART_RESULTS, REPORT
from shelfcast.core.partitions import Split
from shelfcast.engine.files import File, T
from shelfcast.store.publishing import Publication


def stored(finished: Publication, file: File[T], columns: list[str] | None = None) -> T:
    return file.decode(finished.file(file.path), columns)


def piece_names(earlier: Publication) -> list[str]:
    """The pieces of a finished run's forecasts, shared first. An unpartitioned run has one, with no name."""
    return list(earlier.manifest["stages"][REPORT.path]["pieces"]) if split_of(earlier) else [""]


def forecast_piece(earlier: Publication, name: str, columns: list[str] | None = None) -> pl.DataFrame:
    return (
        stored(earlier, PART_RESULTS.forecasts / name, columns)
        if name
        else earlier.frame("forecasts", columns)
    )


def pieces_with(earlier: Publication, series: pl.DataFrame, columns: list[str]) -> Iterator[pl.DataFrame]:
    """The pieces of a finished run's forecasts that may have rows for some of the `series`."""
    names = piece_names(earlier)
    if keys := split_of(earlier):
        wanted = set(Split(keys, stored(earlier, INGEST.homes)).holding(series))
        names = [name for name in names if name.isdigit() and int(name) in wanted]
    return (forecast_piece(earlier, name, columns) for name in names)


def card_file(number: int, folder: str = "") -> File[pl.DataFrame]:
    """One of the files of the review pages' cards, in the `folder` that their index names."""
    return replace(PART_RESULTS.cards.of(f"{number:05}"), folder=folder)
