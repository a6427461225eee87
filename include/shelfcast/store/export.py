"""Write a published table to a file, so that spreadsheets never run its text as formulas."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store.folder import write_atomically

_EXCEL_ROWS = 1_048_575


def export_table(parquet: bytes, out: Path) -> None:
    if (suffix := out.suffix.lower()) not in (".parquet", *_ENCODERS):
        raise UserError(
            f"Cannot tell the format of {out}. End its name with .parquet, {', '.join(_ENCODERS)}."
        )
    write_out(
        out, parquet if suffix == ".parquet" else encode_table(pl.read_parquet(io.BytesIO(parquet)), suffix)
    )


def encode_table(table: pl.DataFrame, suffix: str) -> bytes:
    return _ENCODERS[suffix](table)


def write_out(out: Path, content: bytes) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, content)
    except OSError as error:
        raise UserError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None


def _csv(table: pl.DataFrame) -> bytes:
    table = table.with_columns(_inert(pl.col(pl.String)))
    table.columns = pl.select(_inert(pl.lit(pl.Series(table.columns)))).to_series().to_list()
    return table.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode()


def _inert(text: pl.Expr) -> pl.Expr:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe makes it text."""
    return text.str.replace(r"^([=+\-@\t\r])", "'$1").str.replace(r"^'(-\d+)$", "$1")


@contextmanager
def worksheet(
    out: io.BytesIO, table: pl.DataFrame, name: str | None = None, other_rows: int = 0
) -> Iterator[tuple[Any, Any]]:
    """A workbook for the `table`, and its only sheet, which never takes text for a formula or a link.

    Write the rows from the top down: each goes to a temporary file when the next begins.
    """
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    if table.height + other_rows > _EXCEL_ROWS:
        raise UserError(
            f"The table has {table.height:,} rows, and a worksheet holds {_EXCEL_ROWS - other_rows:,}. "
            "Export it as .csv or .parquet."
        )
    timed = any(isinstance(kind, pl.Datetime) for kind in table.dtypes)
    options = dict.fromkeys(("constant_memory", "nan_inf_to_errors", "use_zip64"), True)
    dates = "yyyy-mm-dd hh:mm" if timed else "yyyy-mm-dd"
    try:
        with (
            TemporaryDirectory() as folder,
            Workbook(out, options | {"tmpdir": folder, "default_date_format": dates}) as book,
        ):
            sheet = book.add_worksheet(name)
            sheet.add_write_handler(str, _write_text)
            yield book, sheet
    except (OSError, FileCreateError) as error:
        raise Unavailable(
            f"Cannot write the workbook's temporary files: {error}. Set TMPDIR to a folder with free space."
        ) from None


def _write_text(sheet: Any, *cell: Any) -> int:
    sheet.write_string(*cell)
    return 0  # XlsxWriter cuts a text to a cell's size, and on hearing so would drop the rest of the row


def _xlsx(table: pl.DataFrame) -> bytes:
    with worksheet(buffer := io.BytesIO(), table) as (book, sheet):
        sheet.write_row(0, 0, table.columns, book.add_format({"bold": True}))
        for number, row in enumerate(table.iter_rows(), 1):
            sheet.write_row(number, 0, row)
        sheet.set_column(0, table.width - 1, 16)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, table.height, table.width - 1)
    return buffer.getvalue()


_ENCODERS: dict[str, Callable[[pl.DataFrame], bytes]] = {".csv": _csv, ".xlsx": _xlsx}
