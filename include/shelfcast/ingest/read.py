"""Open a CSV or Parquet file as a table whose rows know their line."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from shelfcast.errors import UserError, suggest

SUFFIXES = (".csv", ".parquet")
LINE = "_line"
_BATCH_ROWS = 1_000_000


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: pl.LazyFrame  # the file's columns, and LINE
    unit: str = "line"  # what LINE counts

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {name: dtype for name, dtype in self.rows.collect_schema().items() if name != LINE}

    def require(self, columns: Iterable[str]) -> None:
        for column in columns:
            if column not in self.schema:
                raise UserError(f"{self.name} has no column {column!r}. {suggest(column, self.schema)}")

    def batches(self, columns: Iterable[str]) -> Iterator[pl.DataFrame]:
        yield from self.rows.select(LINE, *columns).collect_batches(chunk_size=_BATCH_ROWS)


def read_sheet(name: str, content: bytes, rename: Mapping[str, str]) -> Sheet:
    try:
        if content.startswith(b"PAR1"):
            sheet = Sheet(name, pl.scan_parquet(io.BytesIO(content)).with_row_index(LINE, 1), "row")
        else:
            sheet = Sheet(name, _read_csv(name, content).lazy())
        columns = list(sheet.schema)
    except pl.exceptions.NoDataError:
        raise UserError(f"{name} is empty. Export it again.") from None
    except pl.exceptions.PolarsError as error:
        raise UserError(
            f"{name} cannot be read: {str(error).splitlines()[0]}. "
            "Save it as Parquet, or as comma-separated UTF-8 with one header line."
        ) from None
    sheet.require(rename)
    _refuse_repeats(name, [rename.get(column, column) for column in columns])
    return Sheet(name, sheet.rows.rename(dict(rename)), sheet.unit)


def _read_csv(name: str, content: bytes) -> pl.DataFrame:
    # All as text: left to itself the parser would make 007 a 7.
    cells = pl.read_csv(content, has_header=False, infer_schema=False)
    header = [(cell or f"column {n}").strip() for n, cell in enumerate(cells.row(0), 1)]
    _refuse_repeats(name, header)
    breaks = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))
    line = (breaks + 1).cum_sum() - breaks
    cells = cells.rename(dict(zip(cells.columns, header, strict=True))).with_columns(line.alias(LINE))
    return cells.slice(1).filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))


def _refuse_repeats(name: str, columns: list[str]) -> None:
    for column, count in Counter(columns).items():
        if count > 1:
            raise UserError(f"{name} has {count} columns named {column!r}. Rename all but one.")
