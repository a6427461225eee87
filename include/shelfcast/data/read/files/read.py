"""Read a file as sheets, detecting its format from the content and not from the name."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import polars as pl

from shelfcast.core.config import Source
from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.archives import unpack
from shelfcast.data.read.files.delimited import read_delimited
from shelfcast.data.read.files.encodings import Guess, other_readings, to_utf8
from shelfcast.data.read.files.folders import SourceFile
from shelfcast.data.read.files.header import Header, Naming
from shelfcast.data.read.files.parquet import read_parquet
from shelfcast.data.read.files.workbooks import read_workbook
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import fold


def read_files(
    files: Iterable[SourceFile], source: Source, wanted: Collection[str], limits: Limits, findings: Findings
) -> list[Sheet]:
    naming, sheets, guessed = Naming(source, wanted), list[Sheet](), dict[str, str]()
    for name, content in (inner for file in files for inner in unpack(*file, limits, findings)):
        if content.startswith(b"PAR1"):
            sheets.append(read_parquet(name, content, naming))
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets += (
                _tidied(*one, naming, findings) for one in read_workbook(name, content, naming, findings)
            )
        else:
            content, guess = to_utf8(name, content, source.encoding)
            sheets.append(sheet := _tidied(*read_delimited(name, content, naming), naming, findings))
            if guess:
                guessed[name] = guess.encoding
                findings.add("assumed_encoding", name, None, guess.cells, _as_guessed(sheet, wanted, guess))
    if guessed:
        _refuse_wrong_guesses(sheets, guessed, source, wanted)
    return sheets


def _refuse_wrong_guesses(
    sheets: Sequence[Sheet], guessed: dict[str, str], source: Source, wanted: Collection[str]
) -> None:
    """Alone, a wrong guess only misspells names. But it can split a series, or hide rows from a filter."""

    def accented(sheet: Sheet) -> set[str]:
        named = filter(None, map(sheet.column, [*wanted, *source.named_columns]))
        found = sheet.distinct(one for one in named if sheet.schema[one] == pl.String).values()
        return {one for values in found for one in values.filter(values.str.contains(r"[^\x00-\x7f]"))}

    values = [*map(accented, sheets)]
    listed = [one for test in source.filter for one in (*(test.in_ or ()), *(test.not_in or ()))]
    known = {fold(one) for some in (*values, listed) for one in some}
    for sheet, own in zip(sheets, values, strict=True):
        beside = known - {*map(fold, own)} if sheet.name in guessed else set()
        for value in sorted(own) if beside else ():
            for other, page in other_readings(value, guessed[sheet.name]).items():
                if fold(other) in beside:
                    raise UserError(
                        f"{sheet.name} is not UTF-8, and its encoding cannot be told. It looks like "
                        f"{guessed[sheet.name]}, but a name in it agrees with the rest of the source only "
                        f"if it is {page}. Set `encoding` beside its path."
                    )


def _as_guessed(sheet: Sheet, wanted: Collection[str], guess: Guess) -> list[str]:
    """Return sample values from which the user can check a guessed encoding.

    Only headers and wanted columns are quoted, since others may be personal. Failing those, the non-ASCII
    letters are shown.
    """
    shown = [f"column {title!r}" for title in sheet.titles.values() if not title.isascii()][:1]
    first = list(sheet.schema)[:6]
    is_data = pl.sum_horizontal(pl.col(first) != "") > len(first) / 2  # excludes footnotes
    for column in (column for column in sheet.schema if column in wanted):
        rows = sheet.collect([*first, column], is_data & pl.col(column).str.contains(r"[^\x00-\x7f]"))
        shown += sheet.examples(rows.unique(column, keep="first", maintain_order=True), column)
    return [f"{one} as {guess.encoding}" for one in shown or [f"the letters {guess.letters!r}"]]


def _tidied(sheet: Sheet, top: Header, naming: Naming, findings: Findings) -> Sheet:
    """Remove blank rows and repeated headers.

    Skipped rows are reported by line number only, because they may name people.
    """
    header = top.cells
    sheet = replace(sheet, titles=naming.titles(list(sheet.schema), header))
    if top.units:
        findings.add("skipped", sheet.name, None, 1, [f"{sheet.unit} {top.units}, a row of units"])
    findings.add("skipped", sheet.name, None, len(top.above), [f"{sheet.unit} {line}" for line in top.above])
    names, named = [fold(cell) for cell in header], [*filter(None, map(fold, header))]
    cells = [pl.col(column).cast(pl.String).fill_null("").str.strip_chars() for column in sheet.schema]
    first = cells[names.index(named[0])].str.to_lowercase().str.strip_chars_start("\ufeff")
    odd = sheet.collect(sheet.schema, pl.all_horizontal(cell == "" for cell in cells) | first.is_in(named))
    skipped = []
    for line, *row in odd.select(LINE, *cells).rows():
        row = [*map(fold, row)]
        if not any(row) or row == names:
            skipped.append(line)
        elif len({*row} & {*named}) > max(len(named) / 2, 1):
            raise UserError(
                f"{sheet.name}, {sheet.unit} {line}, is a second header that differs from the first. "
                "Put the rows below it in a file of their own."
            )
    findings.add("skipped", sheet.name, None, len(skipped), [f"{sheet.unit} {line}" for line in skipped[:3]])
    return sheet.without(pl.Series(skipped, dtype=pl.Int64))
