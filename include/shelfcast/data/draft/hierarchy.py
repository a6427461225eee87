"""Infer the product and location hierarchy.

The evidence is which columns identify a row within a date, which columns determine others (functional
dependencies), and the columns' names.
"""

import re
from collections.abc import Sequence

from shelfcast.data.draft.amounts import name_score
from shelfcast.data.draft.columns import Column, listed
from shelfcast.data.draft.draft import Draft
from shelfcast.data.draft.table import Table, count, decides, explains

Dimensions = dict[str, list[Column]]
_DEPTH = 4
_DATED = ("promotion", "weather", "open", "calendar", "year", "month", "week", "quarter")


def kind(column: Column) -> str | None:
    """What the name says that the column lists: product, group, store, region or town."""
    kinds = [one for one in ("group", "product", "store", "region", "town") if column.hint(one)]
    if "store" in kinds and len(kinds) > 1 and "product" not in kinds:
        return "region"  # such as a group of stores
    return next(iter(kinds), None)


def key_candidates(table: Table, free: Sequence[Column]) -> list[Column]:
    """The columns that could name a product or a place, the likeliest first."""

    def could(column: Column) -> bool:
        if column.filled < 0.5 or column.values.head(200).str.contains(r"^\d\d?:\d\d").any():
            return False
        if column.numbers is not None and not could_be_code(column):
            return False
        if column.hint("promotion", "weather", "open"):
            return False
        if kind(column) in ("product", "group", "store"):
            return True
        return not (column.hint(*_DATED) or table.follows_date(column) or table.counts_rows(column))

    return sorted(
        filter(could, free),
        key=lambda one: (
            one.hint("detail", "receipt") > 0,
            not kind(one),
            one.numbers is not None,
            one.filled < 1,
        ),
    )


def could_be_code(column: Column) -> bool:
    """Whether a numeric column could be a code, such as an item number, and not a measure such as a cost."""
    measure = column.hint("sales", "revenue", "price", "traffic", "economy", "aside") and not column.hint(
        "identifier"
    )
    return column.is_whole and column.amounts.min() >= 0 and not measure and not column.hint("quantity")


def find_grain(table: Table, candidates: Sequence[Column]) -> list[Column] | None:
    """Return the key columns if the table has one row per series and date, or None for transaction lines."""
    if table.instants is None:
        return None
    varied = [one for one in candidates if one.distinct > 1 and not _numbers_receipts(one)]
    grain = table.grain([one for one in varied if one.distinct <= table.rows / 2])
    sold = [one for one in varied if kind(one) == "product" and one.distinct <= table.rows / 4]
    return None if grain == [] and sold else grain


def infer_hierarchy(
    table: Table, candidates: Sequence[Column], grain: list[Column] | None, people: bool, draft: Draft
) -> Dimensions:
    """Return each dimension's key columns, from coarse to fine.

    `people` says that the file holds personal details. Towns and countries are then taken for the customers'
    addresses, and not for store locations.
    """
    varied = [one for one in candidates if one.distinct > 1]
    if grain is not None:
        dimensions = _from_grain(grain, varied, draft)
    else:
        dimensions = _from_names(table, varied, people, draft)
    for role, keys in dimensions.items():
        taken = [key for one in dimensions.values() for key in one]
        dimensions[role] = _with_parents(keys, [one for one in varied if one not in taken], role, draft)
    if not dimensions:  # a later export may bring a second store
        only = [one for one in candidates if one.distinct == 1 and one.filled == 1]
        for role, wanted in (("location", "store"), ("product", "product")):
            if fitting := [one for one in only if kind(one) == wanted and not one.hint("detail")]:
                dimensions[role] = fitting[:1]
    return _ordered(dimensions)


def beside_stated(stated: Dimensions, found: Dimensions) -> Dimensions:
    """Combine the dimensions from the command's flags with the inferred ones that do not conflict."""
    keys, dimensions = [key for one in stated.values() for key in one], dict(stated)
    for role, own in found.items() if len(stated) == 1 else ():
        if not any(key in keys for key in own):
            # A key whose name says nothing is of the kind that was not stated.
            unnamed = not kind(own[-1]) and "product" in stated and keys
            dimensions.setdefault("location" if unnamed else role, own)
    return _ordered({role: own for role, own in dimensions.items() if own})


def _ordered(dimensions: Dimensions) -> Dimensions:
    return dict(sorted(dimensions.items(), key=lambda one: (one[0] != "location", one[0] != "product")))


def _numbers_receipts(column: Column) -> bool:
    return not kind(column) and bool(column.hint("receipt") or {"line", "row", "index"} & {*column.words})


def _role(column: Column) -> str | None:
    found = kind(column)
    return found and ("product" if found in ("product", "group") else "location")


def _from_grain(grain: list[Column], varied: Sequence[Column], draft: Draft) -> Dimensions:
    dimensions: Dimensions = {}
    for key in sorted(
        grain, key=lambda one: (not kind(one), kind(one) not in ("product", "store"), -one.distinct)
    ):
        role = _role(key)
        if role is None:
            # A key with an uninformative name takes its parent's role: whatever has a category is a product.
            parents = (_role(one) for one in varied if kind(one) and explains(key.codes, one.codes))
            role = next(parents, None) or "product"
            draft.doubt(
                "hierarchy",
                f"{key} is taken for a key, since it tells apart the rows of a date and its {key.distinct:,} "
                "values come back on other dates. --product and --location say what it lists.",
            )
        while role in dimensions:
            role = (re.sub(r"\W+", "_", key.name).strip("_") or "key") + "_" * (
                role not in ("product", "location")
            )
        dimensions[role] = [key]
    stores = [one for one in varied if kind(one) == "store" and one.filled == 1 and not one.hint("detail")]
    if grain and stores and "location" not in dimensions:  # each product may sell in one store at a time
        dimensions["location"] = [_finest(stores)]
    return dimensions


def _from_names(table: Table, varied: Sequence[Column], people: bool, draft: Draft) -> Dimensions:
    """Choose the keys mainly by column name, for transaction lines and for wide tables."""
    lines, dimensions = table.instants is not None, {}
    usable = [one for one in varied if not _numbers_receipts(one) and not one.hint("detail")]
    # A key whose values have a row or two each leaves nothing to learn from.
    learnable = [
        one for one in usable if not lines or one.distinct <= max(table.rows / 4, min(table.rows / 2, 30))
    ]
    places = [one for one in learnable if _role(one) == "location" and (kind(one) == "store" or not people)]
    places = [one for one in places if one.filled > 0.95]
    if places:
        dimensions["location"] = [_finest([one for one in places if kind(one) == "store"] or places)]
    products = [one for one in learnable if _role(one) == "product"]
    others = [
        one for one in learnable if not kind(one) and not any(decides(p.codes, one.codes) for p in places)
    ]
    if product := _product(table, products, others, draft):
        dimensions["product"] = [product]
    elif not dimensions and not lines and varied:
        dimensions["product"] = [_finest(varied)]
    finest = product.distinct if product else 0
    for column in (one for one in usable if kind(one) == "product" and one.distinct > 1.5 * finest):
        why = f"has {column.distinct:,} values in {table.rows:,} rows" if column.filled == 1 else "has blanks"
        numbers_lines = product and kind(product) == "product" and column.distinct >= 0.9 * table.rows
        if not column.hint("receipt") and not numbers_lines:
            draft.doubt("hierarchy", f"{column} is left out, since it {why}. --product takes it in.")
    sparse = count(*(keys[0].codes for keys in dimensions.values())) > table.rows / 4
    if lines and sparse and len(dimensions) == 2 and kind(dimensions["location"][0]) != "store":
        del dimensions["location"]
    if not lines:
        _until_unique(table, dimensions, varied, draft)
    elif not dimensions and (labels := [one for one in learnable if one not in table.receipts]):
        draft.doubt(
            "hierarchy",
            f"All rows are summed into one series. --product can split it, say by {listed(labels)}.",
        )
    return dimensions


def _product(table: Table, named: list[Column], others: list[Column], draft: Draft) -> Column | None:
    """Choose the product column.

    If no name suggests one, prefer a column that determines the price or a product group.
    """
    if items := [one for one in named if kind(one) == "product"]:
        twins = [
            one for one in others if one.hint("description") and any(_nests(one, item) for item in items)
        ]
        return _finest([*items, *twins] if all(one.filled < 1 for one in items) else items, named)
    prices = [one for one in table.columns if one.numbers is not None and one.distinct > 1]
    prices = [
        one for one in prices if one.has_cents or (one.hint("price", "revenue") and name_score(one) < 2)
    ]

    def evidence(column: Column) -> int:
        priced = any(one is not column and explains(column.codes, one.codes) for one in prices)
        return 2 * priced + any(_nests(column, group) for group in named) + (column.hint("description") > 0)

    labels = [
        one for one in others if one.numbers is None or one.hint("identifier") or one.identifier_evidence
    ]
    labels = [one for one in labels if evidence(one) or not named]
    labels = [one for one in labels if not table.follows_receipt(one)]
    if not labels:
        return _finest(named) if named else None
    ranked = sorted(labels, key=lambda one: (one.filled == 1, evidence(one), one.distinct), reverse=True)
    chosen, rivals = ranked[0], [one for one in ranked[1:] if not decides(ranked[0].codes, one.codes)]
    why = (
        "the price goes by it" if evidence(chosen) > 1 else f"its {chosen.distinct:,} values keep coming back"
    )
    instead = f" It could also be {listed(rivals)}." if rivals else ""
    draft.doubt(
        "hierarchy",
        f"No name tells the product. {chosen} is a guess, since {why}.{instead} --product settles it.",
    )
    return chosen


def _nests(child: Column, parent: Column) -> bool:
    both = (child.codes > 0) & (parent.codes > 0)
    return child.distinct >= parent.distinct and decides(child.codes[both], parent.codes[both])


def _finest(columns: Sequence[Column], coarser: Sequence[Column] = ()) -> Column:
    """Return the column with the most distinct values, preferring one without blanks and a code to a name."""
    whole = [one for one in columns if one.filled == 1] or [one for one in columns if one.filled > 0.95]
    whole = whole or [one for one in coarser if one.filled == 1] or list(columns)
    return max(
        whole, key=lambda one: (one.distinct, not one.hint("description"), one.hint("product", "store"))
    )


def _until_unique(table: Table, dimensions: Dimensions, varied: Sequence[Column], draft: Draft) -> None:
    """Add keys until they nearly identify the rows, since each row of a wide table is one series."""
    keys = [key.codes for one in dimensions.values() for key in one]
    for column in (one for one in varied if one.numbers is None and one.filled == 1):
        if keys and count(*keys) < count(*keys, column.codes) and count(*keys) < 0.9 * table.rows:
            role = next((one for one in ("product", "location") if one not in dimensions), column.name)
            dimensions[role], keys = [column], [*keys, column.codes]
            draft.doubt("hierarchy", f"{column} is taken for a key, since it tells rows apart.")


def _with_parents(keys: list[Column], free: Sequence[Column], role: str, draft: Draft) -> list[Column]:
    """Prepend the coarser columns that the keys nest in, such as an item's category and department."""
    chain, free = list(keys), [one for one in free if one.filled == 1 and not one.hint("detail")]
    for column in sorted(free, key=lambda one: (-one.distinct, one.hint("description") > 0)):
        if _role(column) == role and column.distinct < chain[0].distinct and _nests(chain[0], column):
            chain.insert(0, column)
    unnamed = [one for one in free if not kind(one) and one.numbers is None and not one.is_flag]
    groups = [one for one in unnamed if one.distinct <= chain[0].distinct / 2 and _nests(chain[0], one)]
    if len(chain) == 1 and groups:
        chain.insert(0, max(groups, key=lambda one: one.distinct))
        draft.doubt("hierarchy", f"{chain[0]} is taken for a group, because each {chain[1]} has one.")
    return chain[-_DEPTH:]
