"""Open a single source as sheets, without the rest of a dataset's settings."""

from collections.abc import Collection, Iterable

from shelfcast.core.config import Source
from shelfcast.core.config.quality import Limits
from shelfcast.data.read.files.folders import SourceFile
from shelfcast.data.read.files.read import read_files
from shelfcast.data.read.filters import filtered
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.flatten import flattened
from shelfcast.data.read.layouts.label_columns import Roles
from shelfcast.data.read.sheet import Sheet


def open_source(
    files: Iterable[SourceFile], source: Source, wanted: Collection[str], limits: Limits, findings: Findings
) -> list[Sheet]:
    """Read the files, and apply `fill_down`, `subtotals` and `filter`.

    `wanted` holds the expected column names, which help to find the header.
    """
    sheets = read_files(files, source, wanted, limits, findings)
    roles = Roles(wanted=wanted)
    return filtered([flattened(sheet, source, findings, roles) for sheet in sheets], source, findings)
