"""Keep results on disk, by their inputs and by the source of the code that made them."""

import hashlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any, TypeVar, cast

import grimp
import joblib
import numpy as np
import polars as pl
from scipy import sparse

T = TypeVar("T")
STARTED = time.time()


class Edited(Exception):
    """A source file has changed since the trial began."""


class _NotKept(Exception):
    """Carries a result past joblib, which stores whatever is returned."""


class Cache:
    """Processes and checkouts can share a folder, since an entry is written whole and never changes."""

    def __init__(self, folder: Path, started: float = STARTED) -> None:
        self._stored = joblib.Memory(folder, verbose=0).cache(_stored, ignore=["compute"])
        self._started = started
        self.asked, self.computed = Counter[str](), Counter[str]()

    def get(
        self,
        kind: str,
        modules: Iterable[str],
        inputs: Any,
        compute: Callable[[], T],
        keep: Callable[[T], bool] = lambda _: True,
    ) -> T:
        """The result of `compute`, which may depend only on the `inputs` and on what the `modules` import."""
        # The inputs bring code too: the methods of their classes.
        classes: set[str] = set()
        plain = _plain(inputs, classes)
        files = source_files(frozenset({*modules, *classes}))
        code = {name: hashlib.sha256(file.read_bytes()).hexdigest() for name, file in files.items()}
        self._require_unedited(files.values())
        key, before = joblib.hash([kind, plain, code, _libraries()], "sha1"), self.computed[kind]

        def checked() -> T:
            self.computed[kind] += 1
            result = compute()
            self._require_unedited(files.values())
            if not keep(result):
                raise _NotKept(result)
            return result

        self.asked[kind] += 1
        try:
            found = self._stored(key, checked)
            # Read a new result back, since an array's layout in memory decides how its sums are rounded.
            return cast(T, found if self.computed[kind] == before else self._stored(key, checked))
        except _NotKept as passed:
            return cast(T, passed.args[0])

    def _require_unedited(self, files: Iterable[Path]) -> None:
        """Or else the results of the code in memory would be stored under the new source."""
        for file in files:
            if file.stat().st_mtime > self._started:
                raise Edited(f"{file} was changed while the trial ran. Start it again.")


def _stored(key: str, compute: Callable[[], T]) -> T:
    return compute()


@cache
def source_files(modules: frozenset[str]) -> dict[str, Path]:
    """By name: the `modules`, those of Shelfcast that they import at any depth, and their packages."""
    graph, names = _imports(), set(modules)
    for name in modules & graph.modules:
        names |= graph.find_upstream_modules(name)
    names |= {name.rsplit(".", up)[0] for name in names for up in range(name.count(".") + 1)}
    return {name: _file(name) for name in sorted(names)}


def _file(module: str) -> Path:
    """Found without importing the module, or even its parents."""
    top, *parts = module.split(".")
    spec = util.find_spec(top)
    assert spec and spec.origin
    place = Path(spec.origin).parent.joinpath(*parts)
    return place / "__init__.py" if (place / "__init__.py").exists() else place.with_suffix(".py")


@cache
def _imports() -> grimp.ImportGraph:
    return grimp.build_graph("shelfcast", cache_dir=None)


@cache
def _libraries() -> str:
    found = {f"{one.name} {one.version}" for one in metadata.distributions() if one.name != "shelfcast"}
    return joblib.hash([sys.version, sorted(found)])


def _plain(value: Any, classes: set[str]) -> Any:
    """The content alone. A pickle would also hold a frame's chunks and an object's cached properties."""
    if (module := type(value).__module__).startswith("shelfcast."):
        classes.add(module)
    if isinstance(value, np.ndarray):
        return np.array(value, order="C", copy=None)
    if isinstance(value, pl.DataFrame):
        return [str(value.schema), value.height, value.write_json()]
    if sparse.issparse(value):
        return _plain([value.shape, *sparse.find(value)], classes)
    if is_dataclass(value):
        named = {one.name: getattr(value, one.name) for one in fields(value)}
        return [type(value).__qualname__, _plain(named, classes)]
    if isinstance(value, Mapping):  # as pairs, because the order of features changes a model
        return [[key, _plain(one, classes)] for key, one in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(one, classes) for one in value]
    return value
