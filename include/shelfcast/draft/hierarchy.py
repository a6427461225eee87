"""Infer the hierarchy: from the columns' names, and from which column's values decide another's."""

from collections.abc import Sequence

import polars as pl

from shelfcast.draft.columns import Column

_NESTED = 0.9  # of a child's values have one parent; the rest may have moved
_NOT_KEYS = {"order", "invoice", "receipt", "basket", "transaction", "row", "line", "customer", "household"}


def infer_hierarchy(
    columns: Sequence[Column], rows: int, repeats: bool
) -> tuple[dict[str, list[str]], list[str]]:
    """The dimensions, and doubts about them. With `repeats`, a series has several rows."""
    usable = [
        column
        for column in columns
        if column.values.null_count() < 0.05 * rows
        if not set(column.words) & _NOT_KEYS
    ]
    varied = [column for column in usable if column.values.n_unique() > 1]
    dimensions, doubts = {}, []
    for role, other in (("location", "product"), ("product", "location")):
        named = [column for column in varied if column.hint(role) and not column.hint(other)]
        # A key whose values have a row or two each leaves nothing to learn from.
        learnable = [column for column in named if not repeats or column.values.n_unique() <= rows / 4]
        doubts += [
            f"{column.name!r} is left out: it has {column.values.n_unique():,} values in {rows:,} rows."
            for column in named
            if column.name not in {one.name for one in learnable}
        ]
        if learnable:
            dimensions[role] = _chain(learnable, role)
    labels = [
        column
        for column in varied
        if column.numbers is None and not any(map(column.hint, ("location", "product")))
    ]
    if "product" not in dimensions:
        taken = [column for column in varied if column.name in dimensions.get("location", [])]
        others = [column for column in labels if not any(_decides(key, column) for key in taken)]
        others = others or ([] if dimensions else varied or usable)
        if others:
            dimensions["product"] = _chain(others, "product")
            doubts.append("No column is named like a product, so that dimension is a guess.")
    for keys in (keys for keys in dimensions.values() if len(keys) == 1):
        finest = next(column for column in usable if column.name == keys[0])
        free = (one for one in labels if not any(one.name in taken for taken in dimensions.values()))
        if groups := [one for one in free if _groups(one, finest)]:
            keys.insert(0, max(groups, key=lambda one: one.values.n_unique()).name)
            doubts.append(f"{keys[0]!r} is taken for a group, because each {keys[1]!r} has one.")
    return dimensions, doubts


def _groups(parent: Column, child: Column) -> bool:
    return parent.values.n_unique() <= child.values.n_unique() / 2 and _decides(child, parent)


def _chain(columns: Sequence[Column], role: str) -> list[str]:
    """The finest column, under each coarser one that it decides."""
    ordered = sorted(
        columns, key=lambda column: (-column.values.n_unique(), -column.hint(role), "name" in column.words)
    )
    chain = [ordered[0]]
    for column in ordered[1:]:
        if column.values.n_unique() < chain[0].values.n_unique() and _decides(chain[0], column):
            chain.insert(0, column)
    return [column.name for column in chain[-4:]]


def _decides(child: Column, parent: Column) -> bool:
    pairs = pl.DataFrame({"child": child.values, "parent": parent.values}).unique()
    single = pairs["child"].is_unique().sum()
    return single >= _NESTED * pairs["child"].n_unique()
