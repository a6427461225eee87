"""Choose the data among the files of a folder, a glob or a zip. A lakehouse's table counts as one file."""

import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Protocol

from shelfcast.core.errors import UserError
from shelfcast.data.read.files.delta import LOG, read_delta
from shelfcast.data.read.findings import Findings

SourceFile = tuple[str, bytes]  # a name for messages, and the content
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".gz", ".zip")
_NEVER_DATA = re.compile(
    r"\.(md|rst|pdf|docx?|pptx?|odt|rtf|html?|eml|msg|png|jpe?g|gif|svg|ya?ml|toml|ini|log|py|sh|sql|ipynb|db"
    r"|md5|sha\d*|crc|sig|asc|bak|old|orig|tmp|temp|part|partial|filepart|crdownload)$|~$"
)
_READABLE = (b"PAR1", b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xff\xfe", b"\xfe\xff")
_DATE_VALUE = re.compile(rb"""["'>]\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T "'<]""")
_OF_LAKEHOUSES = (".parquet", ".orc", ".avro")
# Each kind of table: the folder that lists its current files, and a name that only that folder has.
_LAKEHOUSES = {
    "Delta": (LOG, r"/\d{20}\.[^/]*$"),
    "Iceberg": ("metadata", r"/(v\d+|\d+-[\w-]+)(\.gz)?\.metadata\.json(\.gz)?$"),
    "Hudi": (".hoodie", ""),
}


class Storage(Protocol):
    """A disk, a bucket or a zip. Names are whole addresses."""

    def below(self, folder: str) -> list[str]: ...

    def read(self, name: str) -> bytes: ...

    def real(self, folder: str) -> str:
        """The folder's address without links."""


def data_files(path: str, names: Sequence[str], storage: Storage, findings: Findings) -> Iterator[SourceFile]:
    """The data among the `names` that `path` stands for, in name order."""
    found = False
    for file in _data_files(path, sorted(names, key=lambda name: name.split("/")), storage, findings):
        found = True
        yield file
    if not found:
        raise UserError(
            f"No data file was found at {path}. Correct `path`: a file, a glob, or a folder or zip of "
            "tables. It is relative to the dataset file."
        )


def may_read(path: str, name: str) -> bool:
    """Whether the source at `path` reads its file `name`, if that holds a table."""
    within = _within(path, name)
    return not _is_hidden(path, name) and not (within and _NEVER_DATA.search(within))


def _data_files(path: str, names: list[str], storage: Storage, findings: Findings) -> Iterator[SourceFile]:
    real = functools.cache(storage.real)

    @functools.cache
    def table_of(folder: str) -> str | None:
        for kind, (log, mark) in _LAKEHOUSES.items():
            if any(re.search(mark, name) for name in storage.below(f"{folder}/{log}")):
                if kind != "Delta":
                    raise UserError(
                        f"{folder} is an Apache {kind} table, which cannot be read: its folder keeps rows "
                        "that were replaced or deleted. Export it to Parquet elsewhere, and name that."
                    )
                return folder
        parent = folder.rpartition("/")[0]
        return None if parent in ("", "s3:/") else table_of(parent)

    places = {name: (real(name.rpartition("/")[0] or "/"), name.rpartition("/")[2]) for name in names}
    suspects = (name for name in names if name.endswith(_OF_LAKEHOUSES) and not _is_hidden(path, name))
    tables = sorted({*filter(None, (table_of(places[name][0]) for name in suspects))})
    for table in tables:
        own = {
            name: "/".join(places[name]) for name in names if f"{places[name][0]}/".startswith(f"{table}/")
        }
        yield table, read_delta(table, {*own.values()}, storage.below, storage.read)
        names = [name for name in names if name not in own]
    for name in (name for name in names if not _is_hidden(path, name)):
        within = _within(path, name)
        if within is None or within.endswith(_TABLES):
            yield name, storage.read(name)
            continue
        content = b"" if _NEVER_DATA.search(within) else storage.read(name)
        if (outcome := _outcome(content)) is None:
            yield name, content
        else:
            findings.add(outcome, path, None, 1, [f"file {name[-len(within) :]!r}"])


def _within(path: str, name: str) -> str | None:
    """The name below the folder `path`, in lower case. None if `path` names the file, or is a glob."""
    folder = f"{path.rstrip('/')}/"
    return name.removeprefix(folder).lower() if name.startswith(folder) else None


def _is_hidden(path: str, name: str) -> bool:
    if (within := _within(path, name)) is None:
        return name.rpartition("/")[2].startswith("~$")  # Excel's lock
    # A partition's folder, such as _day=3, is not hidden.
    return PurePosixPath(within).stem == "readme" or bool(
        re.search(r"(^|/)(\.|~\$|_(?![^/]*=[^/]*/))", within)
    )


def _outcome(content: bytes) -> str | None:
    """The check that a file without a table's ending falls under, or None if it is a table all the same."""
    if content.startswith(_READABLE):
        return None
    head = content[:65536]
    if re.search(rb"[\0-\x08]", head):
        return "unread_file"
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[", b"<")):  # rows, or only a manifest
        return "unread_file" if len(_DATE_VALUE.findall(head)) > 3 else "passed_over"
    lines = [line for line in head.splitlines()[:100] if line.strip()]
    for delimiter in b",;\t|":
        widths = [line.count(delimiter) for line in lines if re.search(rb"\d", line)]
        if len(lines) > 1 and any(width and widths.count(width) > len(lines) / 2.5 for width in widths):
            return None
    return "passed_over"
