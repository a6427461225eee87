"""Unpack gzip and zip files, within the limits on unpacked size and compression ratio."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.folders import data_files
from shelfcast.data.read.findings import Findings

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
            members = _Zip(name, archive)
            for member in data_files(name, members.below(name), members, findings):
                yield from unpack(*member, limits, findings, depth + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise UserError(f"{name} cannot be unpacked: {error}. Copy it again, without a password.") from None


@dataclass(frozen=True)
class _Zip:
    name: str
    archive: zipfile.ZipFile

    def below(self, folder: str) -> list[str]:
        names = (f"{self.name}/{one}" for one in self.archive.namelist() if not one.endswith("/"))
        return [name for name in names if name.startswith(f"{folder}/")]

    def read(self, name: str) -> bytes:
        return self.archive.read(name.removeprefix(f"{self.name}/"))

    def real(self, folder: str) -> str:
        return folder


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
