"""Open a file by what it holds, whatever its name says."""

from collections.abc import Collection, Iterator

import polars as pl

from shelfcast.config import Source
from shelfcast.config.quality import Limits
from shelfcast.ingest.files.archives import unpack
from shelfcast.ingest.files.delimited import read_delimited
from shelfcast.ingest.files.encodings import to_utf8
from shelfcast.ingest.files.header import Naming, Row
from shelfcast.ingest.files.parquet import read_parquet
from shelfcast.ingest.files.workbooks import read_workbook
from shelfcast.ingest.findings import Findings
from shelfcast.ingest.sheet import LINE, Sheet

File = tuple[str, bytes]  # a name for messages, and the content


def read_file(
    file: File, source: Source, wanted: Collection[str], limits: Limits, findings: Findings
) -> Iterator[Sheet]:
    naming = Naming(source, wanted)
    for name, content in unpack(*file, limits):
        if content.startswith(b"PAR1"):
            yield read_parquet(name, content, naming)
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield from (_tidied(*table, findings) for table in read_workbook(name, content, naming))
        else:
            yield _tidied(
                *read_delimited(name, to_utf8(name, content, source.encoding, findings), naming), findings
            )


def _tidied(sheet: Sheet, titles: list[Row], findings: Findings) -> Sheet:
    """Without its blank rows. Those, and the rows above the header, are counted."""
    shown = [f"{sheet.unit} {line}: {' '.join(cells).strip()[:60]!r}" for line, cells in titles]
    findings.add("skipped", sheet.name, None, len(titles), shown)
    empty = pl.all_horizontal(
        pl.col(column).fill_null("").str.strip_chars() == ""
        if dtype == pl.String
        else pl.col(column).is_null()
        for column, dtype in sheet.schema.items()
    )
    blank = sheet.collect(sheet.schema, empty)
    findings.add("skipped", sheet.name, None, blank.height, sheet.examples(blank, None))
    return sheet.without(blank[LINE])
