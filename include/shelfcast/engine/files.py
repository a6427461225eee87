"""The terms in which a run's folders and files are declared. A file's declaration gives its type."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.store import layout

T = TypeVar("T")
Summary = TypeVar("Summary")
SCRATCH = "scratch/"  # before the name of a file that is deleted once the run is finished


@dataclass(frozen=True)
class Folder(Generic[Summary]):
    """Where one task stores its files and its summary. A subclass lists the files."""

    path: str

    def __truediv__(self, name: str) -> Self:
        """The folder of one of a mapped phase's tasks, such as a partition's."""
        return type(self)(f"{self.path}/{name}")


@dataclass(frozen=True)
class File(Generic[T]):
    """It is named after its attribute in a `Folder`, unless it has a `name`.

    A name with `{}` declares a family of files, whose members are picked with `of`.
    """

    suffix: str
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes, list[str] | None], T]  # of a table, only the columns that are named
    name: str
    scratch: bool
    folder: str = ""

    def __set_name__(self, owner: type, attribute: str) -> None:
        object.__setattr__(self, "name", self.name or attribute)

    def __get__(self, folder: Folder[Any], owner: type) -> Self:
        return replace(self, folder=folder.path)

    def __truediv__(self, name: str) -> Self:
        """The same file in the folder of one of a mapped phase's tasks."""
        return replace(self, folder=f"{self.folder}/{name}")

    def of(self, member: object) -> Self:
        return replace(self, name=self.name.replace("{}", str(member)))

    @property
    def filename(self) -> str:
        return SCRATCH * self.scratch + self.name + self.suffix

    @property
    def path(self) -> str:
        return f"{self.folder}/{self.filename}"


def frame(name: str = "", scratch: bool = False) -> File[pl.DataFrame]:
    return File(".parquet", as_parquet, _from_parquet, name, scratch)


def document(name: str = "", scratch: bool = False) -> File[Any]:
    return File(".json", layout.encode, lambda content, _: json.loads(content), name, scratch)


def blob(name: str, scratch: bool = False) -> File[bytes]:
    return File("", bytes, lambda content, _: content, name, scratch)


def matrices(prefix: str) -> File[list[Floats]]:
    """A list of matrices of one height. Each is a numbered column, so that it can be read alone."""
    return File(
        ".parquet",
        lambda values: as_parquet(as_columns(prefix, values)),
        lambda content, columns: [np.asarray(one.to_numpy()) for one in _from_parquet(content, columns)],
        "",
        False,
    )


def arrays(name: str = "") -> File[dict[str, Any]]:
    """A scratch file of named arrays or numbers. It is several times faster than Parquet."""
    return File(".arrays", _packed, lambda content, _: _unpacked(content), name, True)


def as_columns(prefix: str, values: Sequence[np.ndarray]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(f"{prefix}{number}", one) for number, one in enumerate(values)])


def as_parquet(table: pl.DataFrame) -> bytes:
    # Row groups go by size, since a row may hold whole histories and the writer buffers several groups.
    buffer, rows = io.BytesIO(), max(int(20_000_000 * table.height / max(table.estimated_size(), 1)), 1)
    table.write_parquet(
        buffer, statistics=not any(kind.is_nested() for kind in table.dtypes), row_group_size=rows
    )
    return buffer.getvalue()


def _from_parquet(content: bytes, columns: list[str] | None) -> pl.DataFrame:
    source = io.BytesIO(content)
    return pl.scan_parquet(source).select(columns).collect() if columns else pl.read_parquet(source)


def _packed(named: Mapping[str, Any]) -> bytes:
    """A line of JSON, and then each array compressed with LZ4."""
    import pyarrow as pa

    header, blocks = [], []
    for key, value in named.items():
        array = np.asarray(value)
        blocks.append(pa.compress(pa.py_buffer(array.ravel().view(np.uint8)), "lz4", asbytes=True))
        header.append((key, array.dtype.str, array.shape, len(blocks[-1])))
    return b"".join([json.dumps(header).encode(), b"\n", *blocks])


def _unpacked(content: bytes) -> dict[str, Any]:
    import pyarrow as pa

    start, named = content.index(b"\n") + 1, {}
    for key, dtype, shape, size in json.loads(content[:start]):
        length = int(np.prod(shape)) * np.dtype(dtype).itemsize
        plain = pa.decompress(memoryview(content)[start : start + size], length, "lz4")
        array = np.frombuffer(plain, dtype).reshape(shape)
        named[key], start = array if shape else array.item(), start + size
    return named
