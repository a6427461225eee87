"""Fetch the files that a `path` setting names: one file, a glob or a folder, local or on S3."""

import glob
import re
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from shelfcast.core.errors import UserError
from shelfcast.store import Store, open_store


def fetch(
    path: str, is_data: Callable[[str], bool], opener: Callable[[str], Store] = open_store
) -> Iterator[tuple[str, bytes]]:
    """Each file's address and content, in name order. In a folder, `is_data` picks them by relative path."""
    found = False
    for file in _fetch_s3(path, is_data, opener) if path.startswith("s3://") else _fetch_local(path, is_data):
        found = True
        yield file
    if not found:
        raise UserError(
            f"No data file was found at {path}. Correct `path`: a file, a glob, or a folder of "
            "tables. It is relative to the dataset file."
        )


def _fetch_local(path: str, is_data: Callable[[str], bool]) -> Iterator[tuple[str, bytes]]:
    place = Path(path)
    if place.is_dir():
        files = [
            file
            for file in place.rglob("*")
            if file.is_file() and is_data(file.relative_to(place).as_posix())
        ]
    elif place.exists():
        files = [place]
    else:
        # A folder that exists is meant literally, even with brackets in its name.
        base = next(parent for parent in place.parents if parent.is_dir())
        pattern = str(place.relative_to(base))
        files = [base / name for name in glob.glob(pattern, root_dir=base, recursive=True)]  # noqa: PTH207
    for file in sorted(file for file in files if file.is_file() and not file.name.startswith("~$")):
        try:
            yield str(file), file.read_bytes()
        except OSError as error:
            raise UserError(f"Cannot read {file}: {error.strerror}.") from None


def _fetch_s3(
    url: str, is_data: Callable[[str], bool], opener: Callable[[str], Store]
) -> Iterator[tuple[str, bytes]]:
    bucket, _, path = url.removeprefix("s3://").partition("/")
    store = opener(f"s3://{bucket}")
    if wildcard := re.search(r"[*?\[]", path):
        depth = None if "**" in path else path.count("/")
        below = store.keys(path[: wildcard.start()].rpartition("/")[0])
        pattern = path.replace("**/", "*")
        keys = [key for key in below if fnmatchcase(key, pattern) and depth in (None, key.count("/"))]
    else:
        folder = path.strip("/")
        keys = [key for key in store.keys(folder) if is_data(key.removeprefix(folder))] or [folder]
    for key in filter(None, keys):
        if (content := store.read(key)) is not None:
            yield store.url(key), content
