"""Read a column under the name that other systems and planners give it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import polars as pl

from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet

# What other systems and planners call our columns, where that leaves no doubt.
_OTHER_NAMES = {
    "on_hand": r"(current )?(stock|inventory)( on hand| level)?|soh",
    "on_order": r"in ?transit|on the way|open (orders?|pos?)",
    "reserved": r"allocated|committed",
    "expires": r"(expiry|expiration|best before|use by)( date)?",
    "min_order": r"moq|min(imum)? order",
    "end": r"(valid |date )?(to|until|till|through|delist(ed|ing)?)( date)?",
    "start": r"(valid |date )?(from|launch)( date)?",
    "like": r"predecessor",
}
_FILLER = r"\b(qty|quantity|units)\b"


def spoken(name: str) -> str:
    """A column's name as plain words."""
    return " ".join(re.sub(_FILLER, " ", re.sub(r"[\W_]+", " ", name.casefold())).split())


def with_usual_names(sheet: Sheet, wanted: Collection[str], findings: Findings) -> Sheet:
    """Read a `wanted` column that the sheet lacks from the only one that has one of its other names."""
    theirs = {}
    for name in (name for name in _OTHER_NAMES if name in wanted and name not in sheet.schema):
        found = [
            one for one in sheet.schema if one not in wanted and re.fullmatch(_OTHER_NAMES[name], spoken(one))
        ]
        if len(found) == 1:
            theirs[name] = found[0]
            findings.add("assumed_column", sheet.name, found[0], 1, [f"as `{name}`"])
    ours = {other: name for name, other in theirs.items()}

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        batches = sheet.scan([theirs.get(one, one) for one in columns], coded)
        return (batch.rename(ours, strict=False) for batch in batches)

    schema = {ours.get(name, name): kind for name, kind in sheet.schema.items()}
    return replace(sheet, schema=schema, scan=scan) if ours else sheet
