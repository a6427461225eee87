"""Find the cells that a workbook shows as percentages. It stores +20% as 0.2, which means something else."""

import html
import io
import posixpath
import re
import zipfile
from typing import Any

_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = r'"[^"]*"|[\\_*].|\[[^]]*\]'  # parts of a format in which a percent sign scales nothing


def show_percentages(content: bytes, title: str, grid: list[list[Any]]) -> None:
    """Put text such as "20%" in place of those numbers of the `grid`. An xls file is left alone."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as book:
            if not (signs := _percent_styles(book.read("xl/styles.xml"))):
                return
            cells = book.read(_worksheet(book, title))
    except (zipfile.BadZipFile, KeyError):
        return
    styled = rb'<(?:\w+:)?c\s(?=[^>]*\bs="(%b)")[^>]*?\br="([A-Z]+)(\d+)"' % b"|".join(signs)
    for style, letters, number in re.findall(styled, cells):
        column = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters))) - 1
        row = grid[int(number) - 1] if 0 < int(number) <= len(grid) else []
        if column < len(row) and type(row[column]) in (int, float):
            shown = f"{100 * row[column]:{signs[style]}.12g}"
            # A fourth decimal, so that the point cannot be mistaken for a thousands separator.
            row[column] = re.sub(r"\.\d{3}$", r"\g<0>0", shown) + "%"


def _tags(name: str, xml: bytes) -> list[dict[str, str]]:
    """The attributes of each tag of that name, without their namespaces."""
    tags = re.findall(rf'<(?:\w+:)?{name}\b((?:\s+[\w:]+="[^"]*")*)', xml.decode(errors="replace"))
    return [{key: html.unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', one)} for one in tags]


def _percent_styles(styles: bytes) -> dict[bytes, str]:
    """By the number of each style that shows a percentage: "+" if it shows that sign too."""
    formats = _BUILT_IN | {one["numFmtId"]: one["formatCode"] for one in _tags("numFmt", styles)}
    of_cells = b"".join(styles.split(b"cellXfs")[1:2])
    codes = (formats.get(one.get("numFmtId", ""), "").partition(";")[0] for one in _tags("xf", of_cells))
    return {
        b"%d" % n: "+" * ("+" in code) for n, code in enumerate(codes) if "%" in re.sub(_LITERAL, "", code)
    }


def _worksheet(book: zipfile.ZipFile, title: str) -> str:
    ids = {one["name"]: one["id"] for one in _tags("sheet", book.read("xl/workbook.xml"))}
    links = _tags("Relationship", book.read("xl/_rels/workbook.xml.rels"))
    return posixpath.join("xl", {one["Id"]: one["Target"] for one in links}[ids[title]]).lstrip("/")
