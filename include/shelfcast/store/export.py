"""Write a published table to a file, so that spreadsheets never run its text as formulas."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.core.errors import UserError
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


def require_one_worksheet(rows: int) -> None:
    if rows > _EXCEL_ROWS:
        raise UserError(
            f"The table has {rows:,} rows, and a worksheet holds {_EXCEL_ROWS:,}. "
            "Export it as .csv or .parquet."
        )


def text_worksheet(book: Any, name: str | None = None) -> Any:
    """A worksheet that never takes text for a formula or a link."""
    sheet = book.add_worksheet(name)
    sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
    return sheet


def _xlsx(table: pl.DataFrame) -> bytes:
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    require_one_worksheet(table.height)
    timed = any(isinstance(kind, pl.Datetime) for kind in table.dtypes)
    with Workbook(buffer, {"default_date_format": "yyyy-mm-dd hh:mm" if timed else "yyyy-mm-dd"}) as book:
        sheet = text_worksheet(book)
        sheet.write_row(0, 0, table.columns, book.add_format({"bold": True}))
        for number, row in enumerate(table.iter_rows(), 1):
            sheet.write_row(number, 0, row)
        sheet.set_column(0, table.width - 1, 16)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, table.height, table.width - 1)
    return buffer.getvalue()


_ENCODERS: dict[str, Callable[[pl.DataFrame], bytes]] = {".csv": _csv, ".xlsx": _xlsx}
