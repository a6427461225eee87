"""Fetch the files and query results of a dataset's sources, and note their checksums."""

from collections.abc import Iterator

from shelfcast.core.config import Dataset
from shelfcast.core.config.sources import Source
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.files.cells import as_parquet
from shelfcast.data.read.files.folders import SourceFile, data_files
from shelfcast.data.read.findings import Findings
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.fetch import storage_of
from shelfcast.store.sql import run_query


def checksumming_fetch(
    dataset: Dataset,
    connections: Connections,
    inputs: dict[str, str],
    aside: dict[str, str] | None = None,
) -> Fetch:
    """A `Fetch` that enters each file's checksum in `inputs`, or in `aside` if no forecast reads it."""
    for_others = [*dataset.order_sources, *dataset.outside_forecasts]

    def files(source: Source, findings: Findings) -> Iterator[SourceFile]:
        own = aside if aside is not None and source in for_others else inputs
        for name, content in source_files(source, findings, connections, dataset.s3_connection):
            own[f"{name}: {source.query}" if source.query else name] = layout.checksum(content)
            yield name, content

    return files


def source_files(
    source: Source,
    findings: Findings,
    connections: Connections = environment_connection,
    s3_connection: str | None = None,
) -> Iterator[SourceFile]:
    if source.path:
        storage = storage_of(source.path, lambda url: open_store(url, s3_connection, connections))
        yield from data_files(source.path, storage.named(source.path), storage, findings)
    else:
        with run_query(source, connections) as result:
            content = as_parquet(*result)
        yield source.label, content
