"""Read the current version of a Delta table, whose folder also keeps the files that it has replaced."""

import io
import tempfile
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from urllib.parse import unquote

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from shelfcast.core.errors import UserError
from shelfcast.data.read.sheet import BATCH_ROWS

LOG = "_delta_log"


def read_delta(
    table: str, chosen: Collection[str], below: Callable[[str], list[str]], read: Callable[[str], bytes]
) -> bytes:
    """The rows of the table's `chosen` files, as one Parquet file.

    deltalake reads a local copy. So a zip works too, and S3 is reached with the same credentials,
    certificates and errors as for any other source.
    """
    try:
        from deltalake import DeltaTable, QueryBuilder
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise UserError(
            f"{table} is a Delta table, whose folder keeps rows that were replaced or deleted. To read it, "
            "run `pip install 'shelfcast[delta]'` where the stages run."
        ) from None

    with tempfile.TemporaryDirectory() as folder:

        def copy(names: Iterable[str]) -> None:
            for name in (name for name in names if ".." not in name.split("/")):
                target = Path(f"{folder}/{name.removeprefix(table)}")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(read(name))

        try:
            copy(below(f"{table}/{LOG}"))
            delta, present = DeltaTable(folder), below(table)
            files = pl.DataFrame(pa.table(delta.get_add_actions(flatten=True)))
            names = [f"{table}/{unquote(path)}" for path in files["path"]]
            if lacking := sorted({*names} - {*present}):
                raise UserError(
                    f"The Delta table {table} lists files that are not in its folder: {len(lacking):,} "
                    f"({lacking[0].removeprefix(f'{table}/')}). Copy the whole table. A shallow clone cannot "
                    "be read."
                )
            keys = delta.metadata().partition_columns
            partitions = _partitions(table, files, keys, [name in chosen for name in names])
            copy([*names, *(one for one in present if one.rpartition("/")[2].startswith("deletion_vector_"))])
            # Unlike deltalake's Arrow reader, its SQL engine applies deletion vectors and renamed columns.
            engine = QueryBuilder({"datafusion.execution.target_partitions": "1"}).register("sales", delta)
            return _as_parquet(
                pa.RecordBatchReader.from_stream(engine.execute("select * from sales")), partitions
            )
        except (DeltaError, pa.ArrowException, OSError) as error:
            cause = str(error).replace(folder, table).splitlines()[0].rstrip(".")
            raise UserError(
                f"The Delta table {table} cannot be read: {cause}. Export it to Parquet in another folder."
            ) from None


def _partitions(table: str, files: pl.DataFrame, keys: list[str], chosen: list[bool]) -> pl.DataFrame | None:
    """The values of the partitions that are chosen, or None if all are."""
    if all(chosen):
        return None
    if keys and any(chosen):
        values = pl.DataFrame([files[f"partition.{key}"].alias(key) for key in keys])
        taken, left = values.filter(chosen).unique(), values.filter(~pl.Series(chosen))
        if taken.join(left, on=keys, how="semi", nulls_equal=True).is_empty():
            return taken
    raise UserError(
        f"{table} is a Delta table, and `path` names files of it that are not a whole partition of its "
        "current version. Name the table's folder, and choose rows with `filter`."
    )


def _as_parquet(batches: pa.RecordBatchReader, partitions: pl.DataFrame | None) -> bytes:
    buffer, held, count = io.BytesIO(), [], 0

    def kept(some: list[pa.RecordBatch]) -> pa.Table:
        rows = pl.DataFrame(pa.Table.from_batches(some, batches.schema))
        if partitions is not None:
            rows = rows.join(
                partitions, on=partitions.columns, how="semi", nulls_equal=True, maintain_order="left"
            )
        return rows.to_arrow()

    with pq.ParquetWriter(buffer, kept([]).schema) as writer:
        for batch in batches:  # small ones, which are slow to read again unless they are joined
            held.append(batch)
            if (count := count + batch.num_rows) >= BATCH_ROWS:
                writer.write_table(kept(held))
                held, count = [], 0
        writer.write_table(kept(held))
    return buffer.getvalue()
