"""Unpack gzip and zip files, within the limits on unpacked size and compression ratio."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO

from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.findings import Findings

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".gz", ".zip")
_ANY_RATIO_BELOW = 200_000_000  # bytes; the limit on the compression ratio applies only above this size
_MAX_DEPTH = 2


def unpack(
    name: str, content: bytes, limits: Limits, findings: Findings, depth: int = 0
) -> Iterator[tuple[str, bytes]]:
    """The data files inside, or the file itself. A workbook is a zip too, but stays whole."""
    gzipped, zipped = content.startswith(b"\x1f\x8b"), content.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not gzipped and not zipped:
        yield name, content
        return
    if depth > _MAX_DEPTH:
        raise UserError(f"{name} is packed more than {_MAX_DEPTH} times over. Unpack it first.")
    try:
        if gzipped:
            with gzip.open(io.BytesIO(content)) as stream:
                inner = _read_within(name, stream, len(content), limits)
            yield from unpack(name, inner, limits, findings, depth + 1)
            return
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never reads past a member's declared size, so the declared sizes can be trusted.
            _check(name, sum(member.file_size for member in archive.infolist()), len(content), limits)
            names = sorted(archive.namelist())
            if "[Content_Types].xml" in names or "mimetype" in names:
                yield name, content
                return
            members = list(filter(picker(name, findings), names))
            if not members:
                raise UserError(
                    f"{name} holds no data file. It should hold {', '.join(SUFFIXES[:-2])} files."
                )
            for member in members:
                yield from unpack(f"{name}/{member}", archive.read(member), limits, findings, depth + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise UserError(f"{name} cannot be unpacked: {error}. Copy it again, without a password.") from None


def picker(place: str, findings: Findings) -> Callable[[str], bool]:
    """Return a predicate that picks the data files in a folder or archive, and reports unsupported ones."""

    def is_data(relative: str) -> bool:
        path = PurePosixPath(relative.lower())
        if (
            relative.endswith("/")
            or path.stem == "readme"
            or any(p.startswith((".", "_", "~$")) for p in path.parts)
        ):
            return False
        findings.add(
            "passed_over", place, None, path.suffix not in SUFFIXES, [f"file {relative.lstrip('/')!r}"]
        )
        return path.suffix in SUFFIXES

    return is_data


def _read_within(name: str, stream: IO[bytes] | gzip.GzipFile, packed: int, limits: Limits) -> bytes:
    out = io.BytesIO()
    while chunk := stream.read(1 << 24):
        out.write(chunk)
        _check(name, out.tell(), packed, limits)
    return out.getvalue()


def _check(name: str, size: int, packed: int, limits: Limits) -> None:
    if size > limits.unpacked_mb * 1_000_000:
        raise UserError(
            f"{name} unpacks to more than the limit of {limits.unpacked_mb:,} MB. "
            "Split it, save it as Parquet, or raise `limits.unpacked_mb`."
        )
    if size > max(_ANY_RATIO_BELOW, limits.compression_ratio * packed):
        raise UserError(
            f"{name} unpacks to more than {limits.compression_ratio} times its size, which sales do not. "
            "Check the file, or raise `limits.compression_ratio`."
        )
