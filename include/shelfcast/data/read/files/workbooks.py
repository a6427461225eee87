"""Excel workbooks."""

import io
from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.files.cells import cell_text, column_of
from shelfcast.data.read.files.header import SAMPLE_ROWS, Header, Naming
from shelfcast.data.read.files.parquet import from_batches
from shelfcast.data.read.files.percent_cells import show_percentages
from shelfcast.data.read.files.stacked import DAY
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import LINE, Sheet


def read_workbook(
    name: str, content: bytes, naming: Naming, findings: Findings
) -> Iterator[tuple[Sheet, Header]]:
    """The chosen worksheets, or the only one that fits; each with its header."""
    chosen = [naming.source.sheet] if isinstance(naming.source.sheet, str) else naming.source.sheet
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in chosen or []:
            if title not in book.sheet_names:
                raise UserError(f"{name} has no sheet {title!r}. {suggest(title, book.sheet_names)}")
        visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        every = {title: _grid(book.get_sheet_by_name(title)) for title in chosen or visible}
        grids = {title: grid for title, grid in every.items() if chosen or visible[title]}
    except CalamineError as error:
        raise UserError(
            f"{name} cannot be read as a workbook: {error}. Save it again, without a password."
        ) from None

    tables = {}
    for title, grid in grids.items():
        sample = [(line, [*map(cell_text, cells)]) for line, cells in enumerate(grid[:SAMPLE_ROWS], 1)]
        if (position := naming.find_header(sample)) is not None:
            names = naming.cells(sample, position)
            tables[title] = (naming.hits(names), sum(map(bool, names)) > 1), sample, position
    if not tables:
        raise UserError(f"{name} is empty, or has no header where one should be. Export it again.")
    best = max(fit for fit, _, _ in tables.values())
    titles = [
        title
        for title, (fit, _, _) in tables.items()
        if chosen or fit == best or fit[0] >= max(best[0] - 1, 2)
    ]
    if not chosen:
        titles += [one for one in every if one not in titles and _continues(every[one], grids[titles[0]])]
    if len(titles) > 1 and not chosen:
        listed = (title if title in grids else f"{title} (hidden)" for title in titles)
        raise UserError(
            f"{name} has {len(titles)} sheets that could be meant: {', '.join(listed)}. "
            "Beside its path, set `sheet` to one of them, or to a list."
        )
    others = [f"sheet {title!r}" for title in tables if title not in titles]
    findings.add("passed_over", name, None, len(others), others)
    for title in titles:
        _, sample, position = tables[title]
        label = f"{name}, sheet {title!r}" if len(grids) > 1 else name
        header = naming.header(label, sample, position, "row")
        columns, (line, _) = naming.columns(label, header.cells), header.last
        show_percentages(content, title, grids[title])
        body = grids[title][line:]
        lines = pl.int_range(line + 1, line + 1 + len(body), eager=True).alias(LINE)
        table = pl.DataFrame(
            [lines, *(column_of(c, [row[n] for row in body]) for n, c in enumerate(columns))]
        )
        yield from_batches(label, columns, [table], "row"), header


def _continues(other: list[list[Any]], grid: list[list[Any]]) -> bool:
    """Whether a sheet has more dated rows of the same build, be it hidden or under another header or none."""

    def build(row: list[Any]) -> tuple[str, ...]:
        return tuple(sorted(_kind(cell) for cell in row if cell != ""))

    def usual(rows: list[list[Any]]) -> tuple[str, ...] | None:
        builds = [one for one in map(build, rows[-SAMPLE_ROWS:]) if "date" in one and len(one) > 1]
        return max(builds, key=builds.count, default=None)

    if (own := usual(grid)) is None or usual(other) != own:
        return False
    known = {*map(frozenset, grid)}
    return any(build(row) == own and frozenset(row) not in known for row in other)


def _kind(cell: Any) -> str:
    if isinstance(cell, str):
        return "date" if DAY.fullmatch(cell) else "text"
    return "date" if isinstance(cell, date) else "number"


def _grid(sheet: Any) -> list[list[Any]]:
    """Return all cells, starting at A1. A cell merged over several rows is repeated in each of them."""
    grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        if left == right and top < len(grid) and left < len(grid[top]):
            for row in grid[top + 1 : bottom + 1]:
                row[left] = grid[top][left]
    return grid
