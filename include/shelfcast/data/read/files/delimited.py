"""Read CSV and other delimited text. Every cell stays text, because type inference would turn 007 into 7."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import polars as pl
import pyarrow as pa
import pyarrow.csv as arrow_csv

from shelfcast.core.errors import UserError
from shelfcast.data.read.files.header import SAMPLE_ROWS, Header, Naming, Row
from shelfcast.data.read.files.parquet import from_batches
from shelfcast.data.read.sheet import LINE, Sheet

_DELIMITERS = ",;\t|"
_SLOW_BATCH = 100_000


class _Irregular(Exception):
    """The fast parser may get this file's rows or line numbers wrong, so the careful one must read it."""


def read_delimited(name: str, content: bytes, naming: Naming) -> tuple[Sheet, Header]:
    """`content` is UTF-8."""
    if b"\0" in content[:65536]:
        raise UserError(f"{name} is not a text table. Save it as CSV, xlsx or Parquet.")
    if b"\r" in content:
        content = (
            re.sub(rb"\r*\n|\r", b"\n", content) if b"\r\r\n" in content else content.replace(b"\r\n", b"\n")
        )
        content = content.replace(b"\r", b"\n")
    content = content.rstrip(b"\n\x1a") + b"\n" if content.endswith((b"\n\n", b"\x1a")) else content
    delimiter, sample, position = _layout(name, content, naming)
    header = naming.header(name, sample, position, "line")
    columns, (line, cells) = naming.columns(name, header.cells), header.last
    first = line + 1 + sum(cell.count("\n") for cell in cells)
    try:
        sheet = from_batches(name, columns, _fast(content, delimiter, first, columns), "line")
    except (_Irregular, pa.ArrowInvalid):
        sheet = from_batches(name, columns, _careful(name, content, delimiter, first, columns), "line")
    return sheet, header


def _parsed_rows(content: bytes, delimiter: str, strict: bool, first: int = 1) -> Iterator[Row]:
    lines = itertools.islice(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n"), first - 1, None)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error:
        if strict:
            raise csv.Error(line) from None


def _layout(name: str, content: bytes, naming: Naming) -> tuple[str, list[Row], int]:
    """Detect the delimiter. Returns it, the first rows, and the header's position among them.

    The best delimiter gives a header with the most wanted names, and then the most rows of the same width.
    """
    candidates = []
    for delimiter in naming.source.delimiter or _DELIMITERS:
        parsed = _parsed_rows(content, delimiter, strict=False)
        sample = list(itertools.islice(parsed, SAMPLE_ROWS + (naming.source.header_row or 0)))
        if (position := naming.find_header(sample)) is not None:
            header, below = naming.cells(sample, position), [cells for _, cells in sample[position + 1 :]]
            matching = sum(len(cells) == len(header) for cells in below)
            score = naming.hits(header), len(header) > 1, matching - position, len(header)
            candidates.append((score, delimiter, sample, position))
    if not candidates:
        raise UserError(f"{name} is empty, or has no header where one should be. Export it again.")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _fast(content: bytes, delimiter: str, first: int, columns: list[str]) -> Iterator[pl.DataFrame]:
    """Parse with Arrow, which needs exactly one complete row on every line."""
    if f'{delimiter} "'.encode() in content:
        raise _Irregular
    start = 0
    for _ in range(first - 1):
        start = content.find(b"\n", start) + 1 or len(content)
    reader = arrow_csv.open_csv(
        pa.BufferReader(pa.py_buffer(content)[start:]),
        arrow_csv.ReadOptions(column_names=columns, block_size=1 << 25),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string())),
    )
    line = first
    for batch in reader:
        rows = pl.DataFrame(batch)
        # An unclosed quote on the last line swallows only the final newline, so the line count would miss it.
        if "\n" in rows[-1, -1]:
            raise _Irregular
        yield rows.insert_column(0, pl.int_range(line, line + rows.height, eager=True).alias(LINE))
        line += rows.height
    if line - first != content.count(b"\n", start) + (not content.endswith(b"\n")):
        raise _Irregular


def _careful(
    name: str, content: bytes, delimiter: str, first: int, columns: list[str]
) -> Iterator[pl.DataFrame]:
    """Parse with the slower `csv` module, which handles short rows, extra delimiters and multiline cells."""
    width, schema = len(columns), {LINE: pl.Int64} | dict.fromkeys(columns, pl.String)

    def row(line: int, cells: list[str]) -> list[int | str]:
        if any(cell.strip() for cell in cells[width:]):
            raise UserError(
                f"{name}, line {line}, has {len(cells)} cells under a header of {width}. "
                f"Put quotes around cells that hold a {delimiter!r}."
            )
        return [line, *cells[:width], *[""] * (width - len(cells))]

    parsed = _parsed_rows(content, delimiter, strict=True, first=first)
    try:
        while rows := [row(line, cells) for line, cells in itertools.islice(parsed, _SLOW_BATCH)]:
            yield pl.DataFrame(rows, schema, orient="row")
    except csv.Error as error:
        raise UserError(
            f"{name}, line {error}, has a quote that is not closed at the end of its cell. Close it, "
            'or write it twice ("") inside a quoted cell.'
        ) from None
