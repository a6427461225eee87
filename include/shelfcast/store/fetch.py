"""Find the files that a `path` setting names: one file, a glob or a folder, local or on S3."""

import glob
import os
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from fsspec.utils import glob_translate

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store import Store, open_store


class Disk:
    def named(self, path: str) -> list[str]:
        place = Path(path)
        if place.is_dir():
            return self.below(path)
        if place.exists():
            return [path] if place.is_file() else []
        base, pattern = _as_glob(place)
        return [str(file) for file in _glob(base, pattern) if file.is_file()]

    def below(self, folder: str) -> list[str]:
        return [
            str(file) for parent, names in _walk(folder) for one in names if (file := parent / one).is_file()
        ]

    def read(self, name: str) -> bytes:
        try:
            return Path(name).read_bytes()
        except OSError as error:
            raise UserError(f"Cannot read {name}: {error.strerror}.") from None

    def real(self, folder: str) -> str:
        return os.path.realpath(folder)


class Bucket:
    def __init__(self, store: Store) -> None:
        self._store, self._top = store, store.url("")
        self._listed: tuple[str, list[str]] | None = None  # a prefix, and all that lies below it

    def named(self, path: str) -> list[str]:
        parts = [*filter(None, path.removeprefix(self._top[:-1]).split("/"))]
        plain = next((n for n, part in enumerate(parts) if glob.has_magic(part)), len(parts))
        names, whole = self._list("/".join(parts[:plain])), self._address(parts)
        self._listed = f"{self._address(parts[:plain])}/", names
        if plain == len(parts):
            return names or [whole] * bool(parts)
        if literal := self.below(whole) or [whole] * (whole in names):
            return literal
        # A folder that exists is meant literally, even with brackets in its name.
        depth = next((n for n in range(len(parts), plain, -1) if self.below(self._address(parts[:n]))), plain)
        base = self._address(parts[:depth])
        below = (one.removeprefix(f"{base}/") for one in self.below(base))
        return [f"{base}/{one}" for one in matching(parts[depth:], below)]

    def below(self, folder: str) -> list[str]:
        if self._listed and f"{folder}/".startswith(self._listed[0]):
            names = self._listed[1]
            return names[bisect_left(names, f"{folder}/") : bisect_left(names, f"{folder}0")]  # 0 follows /
        try:
            return self._list(folder[len(self._top) :])
        except Unavailable:
            raise
        except UserError:  # the right to list may end at the source's own prefix
            return []

    def read(self, name: str) -> bytes:
        if (content := self._store.read(name.removeprefix(self._top))) is None:
            raise UserError(f"No data file was found at {name}. Correct `path`, or deliver the file.")
        return content

    def real(self, folder: str) -> str:
        return folder

    def _address(self, parts: Sequence[str]) -> str:
        return "/".join([self._top[:-1], *parts])

    def _list(self, folder: str) -> list[str]:
        return [*map(self._store.url, self._store.keys(folder))]


def storage_of(path: str, opener: Callable[[str], Store] = open_store) -> Disk | Bucket:
    return Bucket(opener("/".join(path.split("/")[:3]))) if path.startswith("s3://") else Disk()


def matching(pattern: Sequence[str], names: Iterable[str]) -> list[str]:
    """The `names` that `glob.glob` would find. It can be asked only about files that exist on a disk."""
    # Unlike `glob`, fsspec refuses `a**`, and its wildcards match a leading dot.
    text = "/".join(part if part == "**" else re.sub(r"\*+", "*", part) for part in pattern)
    fits, hidden = re.compile(glob_translate(text)).match, f"/{text}".count("/.")
    return [name for name in names if fits(name) and f"/{name}".count("/.") == hidden]


def spelt_under(path: str, file: Path) -> list[str]:
    """The names, links included, under which a local `path` finds the `file` once it is written."""
    place, real = Path(path), Path(os.path.realpath(file))
    # Writing replaces a link, so both the link's own place and its target count.
    targets = {real, Path(os.path.realpath(file.parent), file.name)}
    names = [
        name
        for name in [path, *Disk().named(path)]
        if Path(os.path.realpath(name)) == real or (real.exists() and _same(name, real))
    ]
    ways: list[tuple[Path, Sequence[str] | None]] = []  # folders, each with the pattern that remains
    if place.is_dir():
        ways = [(folder, None) for folder, _ in _walk(path)]
    elif not place.exists():
        base, pattern = _as_glob(place)
        for n in range(len(pattern)):
            ways += [(folder, pattern[n:]) for folder in (_glob(base, pattern[:n]) if n else [base])]
        ways += [(folder, pattern[-1:]) for folder in _glob(base, pattern) if pattern[-1] == "**"]
        ways += [] if glob.has_magic(path) else [(place, None)]  # a folder that is still to come
    for folder, rest in ways:
        top = Path(os.path.realpath(folder))
        for below in (target.relative_to(top) for target in targets if top in target.parents):
            if rest is None or matching(rest, [below.as_posix()]):
                names.append(str(folder / below))
    return names


def _same(name: str, file: Path) -> bool:
    return Path(name).exists() and file.samefile(name)


def _as_glob(place: Path) -> tuple[Path, tuple[str, ...]]:
    # A folder that exists is meant literally, even with brackets in its name.
    base = next(parent for parent in place.parents if parent.is_dir())
    return base, place.relative_to(base).parts


def _glob(base: Path, pattern: Sequence[str]) -> list[Path]:
    found = glob.glob("/".join(pattern), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in dict.fromkeys(found)]


def _walk(folder: str) -> list[tuple[Path, list[str]]]:
    """Each folder and the names of its files. Links are followed, unless they lead to where we go anyway."""
    found, tops = [], [Path(os.path.realpath(folder))]
    for parent, folders, names in os.walk(folder, followlinks=True):
        found.append((Path(parent), names))
        for name in sorted(one for one in folders if Path(parent, one).is_symlink()):
            target = Path(os.path.realpath(Path(parent, name)))
            if any(target.is_relative_to(top) or top.is_relative_to(target) for top in tops):
                folders.remove(name)
            else:
                tops.append(target)
    return found
