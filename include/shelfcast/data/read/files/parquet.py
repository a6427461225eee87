"""Parquet, which is also how the other formats are held in memory once they are parsed."""

import io
import re
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from shelfcast.core.errors import UserError
from shelfcast.data.read.files.header import Naming
from shelfcast.data.read.sheet import BATCH_ROWS, LINE, Sheet


def read_parquet(name: str, content: bytes, naming: Naming) -> Sheet:
    try:
        fields = _open(content).schema_arrow
    except (pa.ArrowException, OSError) as error:
        raise _damaged(name, error) from None
    stored_as, columns = {}, naming.columns(name, fields.names)
    for column, field in zip(columns, fields, strict=True):
        if _is_plain(field) and fields.names.count(field.name) == 1:
            stored_as[column] = field.name
        elif column in naming.wanted:
            raise UserError(
                f"{name}, column {column!r}, holds {field.type}. Save it as dates, numbers or text."
            )
    sheet = _sheet(name, content, stored_as, "row", bool(getattr(naming.source, "timezone", None)))
    return replace(sheet, titles=naming.titles(columns, fields.names))


def _is_plain(field: pa.Field) -> bool:
    kind = field.type
    extension = isinstance(kind, pa.BaseExtensionType) or b"ARROW:extension:name" in (field.metadata or {})
    return not (extension or pa.types.is_nested(kind) or pa.types.is_duration(kind))


def _open(content: bytes, **options: Any) -> pq.ParquetFile:
    # In nanoseconds, Spark's INT96 times wrap around after the year 2262.
    return pq.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us", **options)


def _series(name: str, values: pa.Array | pa.ChunkedArray, universal: bool, converted: bool) -> pl.Series:
    """`universal` times are in UTC without saying so. `converted` ones will go into the shop's time zone."""
    if pa.types.is_timestamp(values.type):
        zone = values.type.tz or ""
        if universal or (zone and converted) or re.fullmatch(r"[+-][0:]+|Z", zone):
            values = values.cast(pa.timestamp(values.type.unit, "UTC"))
        elif zone.startswith(("+", "-")):
            values = pc.local_timestamp(values)  # polars knows zones, but not every bare offset
    series = pl.Series(name, values)
    if series.dtype == pl.Binary:  # text from old writers, or ids
        return pl.Series(name, [one and one.decode(errors="backslashreplace") for one in series], pl.String)
    return series


def from_batches(name: str, columns: list[str], batches: Iterable[pl.DataFrame], unit: str) -> Sheet:
    """Build a sheet from batches that have LINE and `columns`. It is held as Parquet to save memory."""
    buffer, writer = io.BytesIO(), None
    for batch in batches:
        table = batch.to_arrow()
        writer = writer or pq.ParquetWriter(buffer, table.schema)
        writer.write_table(table)
    if writer is None:
        pl.DataFrame(schema={LINE: pl.Int64} | dict.fromkeys(columns, pl.String)).write_parquet(buffer)
    else:
        writer.close()
    return _sheet(name, buffer.getvalue(), {column: column for column in [LINE, *columns]}, unit)


def _sheet(name: str, content: bytes, stored_as: dict[str, str], unit: str, converted: bool = False) -> Sheet:
    described = _open(content)
    fields, int96 = (
        described.schema_arrow,
        {one.path for one in described.schema if one.physical_type == "INT96"},
    )

    def read(column: str, rows: pa.Table | pa.RecordBatch) -> pl.Series:
        return _series(column, rows[stored_as[column]], stored_as[column] in int96, converted)

    empty = pa.schema([fields.field(stored) for stored in stored_as.values()]).empty_table()
    types = {column: read(column, empty).dtype for column in stored_as if column != LINE}
    schema = {
        c: pl.String() if dtype in (pl.Categorical, pl.Enum, pl.Null) else dtype for c, dtype in types.items()
    }

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        coded = [column for column in coded if schema[column] == pl.String]
        wanted: dict[str, pl.DataType] = {LINE: pl.Int64()} if LINE in stored_as else {}
        wanted |= {column: schema[column] for column in columns}
        file = _open(content, pre_buffer=False, read_dictionary=[stored_as[c] for c in coded])
        done = 0
        try:
            for batch in file.iter_batches(BATCH_ROWS, columns=[stored_as[column] for column in wanted]):
                series = [read(column, batch) for column in wanted]
                rows = pl.DataFrame(
                    [one if one.name in coded else one.cast(wanted[one.name]) for one in series]
                )
                if LINE not in stored_as:
                    rows.insert_column(
                        0, pl.int_range(done + 1, done + 1 + rows.height, eager=True).alias(LINE)
                    )
                done += rows.height
                yield rows
        except (pa.ArrowException, OSError) as error:
            raise _damaged(name, error) from None

    return Sheet(name, schema, lambda columns, coded: _read_ahead(scan(columns, coded)), unit)


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Decode the next batch on another core while this one is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _damaged(name: str, error: Exception) -> UserError:
    return UserError(f"{name} cannot be read as Parquet: {str(error).splitlines()[0]} Export it again.")
