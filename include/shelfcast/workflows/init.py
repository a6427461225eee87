"""`shelfcast init`: read a sales file as ingestion would, and write a dataset file for it."""

import os
from pathlib import Path, PurePath

from shelfcast.core.config import Source
from shelfcast.core.config.load import absolute
from shelfcast.core.config.quality import Limits
from shelfcast.core.config.schema import schema_text
from shelfcast.core.errors import UserError
from shelfcast.data.draft.draft import Choices
from shelfcast.data.draft.infer import infer
from shelfcast.data.draft.render import render
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.pivot import suggest_pivot
from shelfcast.data.read.open_source import open_source
from shelfcast.stages.ingest.fetching import source_files
from shelfcast.workflows.outputs import refuse_input

_SCHEMA = ".shelfcast.schema.json"  # hidden, so that a folder of sales does not count it as data


def init(sales: str, out: Path | None, sheet: str | None, choices: Choices) -> tuple[Path, str]:
    """Returns the path of the new dataset file, and its text."""
    path, findings = absolute(sales, Path.cwd()), Findings()
    source = Source(path=path, sheet=sheet)
    files = list(source_files(source, findings))
    pivot = suggest_pivot(files[0], source)
    draft = infer(open_source(files, source.model_copy(update=pivot), [], Limits(), findings), choices)
    labels = [*pivot.get("fill_down", []), *draft.sales.get("fill_down", [])]
    draft.sales = (
        ({"sheet": sheet} if sheet else {}) | pivot | draft.sales | ({"fill_down": labels} if labels else {})
    )
    if pivot:
        draft.doubt(
            "sales", f"The file looks like a pivot table, hence `{'`, `'.join(pivot)}`. Compare the totals."
        )
    for examples in findings.to_frame().filter(check="assumed_encoding")["examples"].head(1):
        draft.doubt("sales", f"The encoding is a guess ({examples[0]}). Add `encoding` to settle it.")

    named = next(part for part in reversed(PurePath(path).parts) if not set(part) & set("*?")).partition(".")[
        0
    ]
    out = out or Path(f"{named or 'sales'}.yaml")
    refuse_input(out, [source])
    relative = path if path.startswith("s3://") else os.path.relpath(path, out.absolute().parent)
    text = render(draft, out.stem, relative)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(f"# yaml-language-server: $schema={_SCHEMA}\n{text}")
        out.with_name(_SCHEMA).write_text(schema_text())
    except OSError as error:
        raise UserError(f"Cannot create {out}: {error.strerror}. Name a new file with --out.") from None
    return out, text
