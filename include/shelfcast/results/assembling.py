"""Build the tables that `core/tables.py` declares, and put the partitions' pieces together."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, cast

import polars as pl

from shelfcast.artifacts.folders.results import PART_RESULTS, PUBLISHED
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.partitions import partitions
from shelfcast.core.tables import ALL_TABLES, Table, tables_of
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Output, Run
from shelfcast.results.money import money_files
from shelfcast.results.pieces import merged_pieces
from shelfcast.results.sums_over_time import sums_over_time
from shelfcast.results.tables import with_cutoff
from shelfcast.store.publishing import Publication


def table_pieces(part: Partition) -> Files:
    """The partition's rows of the tables that grow with the series."""
    kinds = ("nodes",) if part.is_shared else ("nodes", "series")
    tables = (one for one in tables_of(part.run.dataset) if one.built in kinds)
    pieces = {_piece(part.run, one): with_cutoff(part.run, _builder(one)(part)) for one in tables}
    return pieces | sums_over_time(part)[1] | money_files(part)


def whole_tables(run: Run) -> Output:
    files = {
        PUBLISHED.table.of(one.name): with_cutoff(run, _builder(one)(run))
        if one.built == "whole"
        else merged_pieces(run, _piece(run, one))
        for one in tables_of(run.dataset)
    }
    rows = sum(part.summary(PART_RESULTS)["nodes"] for part in partitions(run)) * run.dataset.horizon
    return Output(f"{rows:,} forecast rows", files=files)


def table_content(finished: Publication, name: str) -> bytes:
    """Any table of a finished run, as Parquet."""
    if (table := ALL_TABLES[name]).built != "on demand":
        return finished.table(name)
    return bytes(_builder(table)(run_of(finished)))


def _builder(table: Table) -> Callable[[Any], Any]:
    module, _, function = table.builder.partition(":")
    return cast(Callable[[Any], Any], getattr(import_module(f"shelfcast.results.{module}"), function))


def _piece(run: Run, table: Table) -> File[pl.DataFrame]:
    kept = table.name == PART_RESULTS.forecasts.name and run.partitioned
    return PART_RESULTS.forecasts if kept else PART_RESULTS.piece.of(table.name)
