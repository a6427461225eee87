"""The levels that a hierarchy's dimensions make, and a path through them on which each splits the last."""

import itertools
from collections.abc import Mapping, Sequence

from shelfcast.core.config.base import require_known
from shelfcast.core.errors import suggest

Dimensions = Mapping[str, Sequence[str]]  # each one's keys, from coarse to fine
Levels = dict[str, list[str]]  # keys by the level's name: the total first, the bottom last


def crossed(dimensions: Dimensions) -> Levels:
    """A level for every combination of the dimensions' first keys."""
    prefixes = [[keys[:n] for n in range(len(keys) + 1)] for keys in dimensions.values()]
    return _coarsest_first(
        {_name(parts): [key for part in parts for key in part] for parts in itertools.product(*prefixes)}
    )


def named(entry: str | list[str], dimensions: Dimensions) -> str:
    """The name of the level that a user has given by some of its keys, in any order."""
    keys = [] if entry == "total" else entry.split("/") if isinstance(entry, str) else entry
    if set(keys).difference(*dimensions.values()):
        raise ValueError(f"unknown level {entry!r}. {suggest(entry, crossed(dimensions))}")
    return _name([[key for key in dimension if key in keys] for dimension in dimensions.values()])


def with_clusters(levels: Levels, store_keys: Sequence[str]) -> Levels:
    """Add a level of store clusters. Each level that tells stores apart then lies beneath it."""
    beneath = {name: [*keys, *["cluster"] * (set(store_keys) <= set(keys))] for name, keys in levels.items()}
    return _coarsest_first(beneath | {"cluster": ["cluster"]})


def default_path(levels: Levels, keys: Sequence[str]) -> list[str]:
    """From the top to the bottom in the smallest steps, taking the `keys` in their order."""
    path = [next(iter(levels))]
    while finer := [name for name, own in levels.items() if set(own) > set(levels[path[-1]])]:
        if "cluster" in finer and len(finer) > 1:
            finer.remove("cluster")
        path.append(
            min(finer, key=lambda name: (len(levels[name]), [key not in levels[name] for key in keys]))
        )
    return path


def check_path(path: Sequence[str], middle: str | None, levels: Levels) -> None:
    for name in path:
        require_known(name, levels, "level in tree.path:")
    for upper, lower in itertools.pairwise(path):
        if not set(levels[upper]) < set(levels[lower]):
            raise ValueError(
                f"tree.path: {lower} does not split {upper}. Go from coarse to fine, and keep each "
                "key once it is used, as in [total, category, store/category]."
            )
    if middle:
        require_known(middle, path, "level of the path in tree.middle:")


def _name(keys_by_dimension: Sequence[Sequence[str]]) -> str:
    return "/".join(keys[-1] for keys in keys_by_dimension if keys) or "total"


def _coarsest_first(levels: Levels) -> Levels:
    return dict(sorted(levels.items(), key=lambda level: len(level[1])))
