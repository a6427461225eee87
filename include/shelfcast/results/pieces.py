"""A large table is written in pieces, one for each partition, and then merged into the published file."""

import io
from collections.abc import Iterable, Iterator

import polars as pl

from shelfcast.core.partitions import Split
from shelfcast.store.publishing import Publication

PIECES = "report"  # the stage folder that holds each partition's pieces


def merged(pieces: Iterable[bytes]) -> bytes:
    """Concatenate Parquet files one row group at a time, so that no table is ever unpacked whole."""
    import pyarrow.parquet as pq

    buffer, writer = io.BytesIO(), None
    for piece in pieces:
        file = pq.ParquetFile(io.BytesIO(piece))
        writer = writer or pq.ParquetWriter(buffer, file.schema_arrow, compression="zstd")
        for group in range(file.num_row_groups):
            writer.write_table(file.read_row_group(group))
    assert writer
    writer.close()
    return buffer.getvalue()


def piece_names(earlier: Publication) -> list[str]:
    """The pieces of a finished run's forecasts, shared first. An unpartitioned run has one, with no name."""
    stages = earlier.manifest["stages"]
    return list(stages[PIECES]["pieces"]) if stages["ingest"].get("split") else [""]


def forecast_piece(earlier: Publication, name: str, columns: list[str] | None = None) -> pl.DataFrame:
    content = earlier.file(f"{PIECES}/{name}/forecasts.parquet") if name else earlier.table("forecasts")
    return pl.read_parquet(io.BytesIO(content), columns=columns)


def pieces_with(earlier: Publication, series: pl.DataFrame, columns: list[str]) -> Iterator[pl.DataFrame]:
    """The pieces of a finished run's forecasts that may have rows for some of the `series`."""
    names = piece_names(earlier)
    if keys := earlier.manifest["stages"]["ingest"].get("split"):
        split = Split(keys, pl.read_parquet(io.BytesIO(earlier.file("ingest/homes.parquet"))))
        wanted = set(split.holding(series))
        names = [name for name in names if name.isdigit() and int(name) in wanted]
    return (forecast_piece(earlier, name, columns) for name in names)
