"""A large table is written in pieces, one for each partition, and then merged into the published file."""

import io
from collections.abc import Iterable

import polars as pl

from shelfcast.artifacts.partitions import partitions
from shelfcast.engine.files import File
from shelfcast.engine.run import Run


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


def merged_pieces(run: Run, file: File[pl.DataFrame]) -> bytes:
    files = [file / part.name for part in partitions(run) if part.has(file)]
    return run.read_bytes(files[0]) if len(files) == 1 else merged(map(run.read_bytes, files))
