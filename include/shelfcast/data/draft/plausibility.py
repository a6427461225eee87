"""Check that the roles which a dataset file gives to the sales columns are plausible."""

from collections.abc import Iterator, Sequence

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.draft.amounts import find_bills, money_evidence, name_score
from shelfcast.data.draft.columns import Column, describe, listed
from shelfcast.data.draft.hierarchy import could_be_code, kind
from shelfcast.data.draft.item_columns import item_columns
from shelfcast.data.draft.measures import Numbers, countable
from shelfcast.data.draft.people import personal_evidence
from shelfcast.data.draft.table import Table, sample
from shelfcast.data.read.sheet import LINE, Sheet

Doubt = tuple[str, str]  # the check's name, and a message that names the column and the fix
_SAMPLE_CELLS = 3_000_000
_FEW_ROWS = 20
_MONEY = (
    "Name the units in `quantity`, if there are any. To forecast money, set "
    "`validation: {severity: {quantity_like_money: note}}`."
)


def doubts(dataset: Dataset, sheets: Sequence[Sheet], series: pl.DataFrame) -> list[Doubt]:
    """`sheets` are the sales in long layout, and `series` has the keys of the bottom series."""
    first = sheets[0]
    rows = sample(sheets, first.schema, _SAMPLE_CELLS // len(first.schema))
    columns = [
        describe(one, first.title(one.name), first.decimals.get(one.name))
        for one in rows.drop(LINE, first.date)
    ]
    table = Table([one for one in columns if one.distinct], rows.height, first.instants(rows[first.date]))
    keys = [one for one in table.columns if one.name in dataset.keys]
    lines = sum(batch.height for sheet in sheets for batch in sheet.batches([sheet.date]))
    found = [
        *_of_people(table, series.select(dataset.keys)),
        *_of_keys(table, keys),
        *_of_rows(table, series, lines, dataset),
    ]
    sales = dataset.sales
    if sales.layout == "long" and not sales.item_columns:
        found += _of_amounts(dataset, table, keys)
    return found


def _of_people(table: Table, series: pl.DataFrame) -> Iterator[Doubt]:
    in_sales = {one.name: one for one in table.columns}
    for key in series:
        own = in_sales.get(key.name)
        if reason := personal_evidence(own, table) if own else personal_evidence(describe(key, key.name)):
            yield (
                "personal_key",
                f"The key {key.name!r} seems to be about people, since {reason}. A run would publish its "
                "values. Take it out of `hierarchy`. If they are products or stores, set "
                "`validation: {severity: {personal_key: note}}`.",
            )


def _of_keys(table: Table, keys: Sequence[Column]) -> Iterator[Doubt]:
    for key in keys:
        named = key.hint("promotion", "weather", "calendar") and not key.hint("product", "group", "store")
        # A store or product can also follow the date, if one replaced another. So it is not reported.
        if key.distinct > 1 and (named or (table.follows_date(key) and not kind(key))):
            yield (
                "key_follows_date",
                f"The key {key} goes by the date, and so is no product and no store. Take it out of "
                "`hierarchy`. If it bears on sales, list it in `drivers.known`.",
            )
        elif key.numbers is not None and not could_be_code(key) and not kind(key):
            yield (
                "key_like_amount",
                f"The key {key} looks like an amount, and not like a name or a code. Put the product or the "
                "store in its place in `hierarchy`.",
            )


def _of_rows(table: Table, series: pl.DataFrame, rows: int, dataset: Dataset) -> Iterator[Doubt]:
    # A receipt number as a key gives fewer series than rows, but each series still has only one date.
    receipts = [one for one in table.receipts if one.name in dataset.keys and one.distinct >= _FEW_ROWS]
    if receipts or (rows >= _FEW_ROWS and series.height > 0.6 * rows):
        finest = max(dataset.keys, key=lambda key: series[key].n_unique())
        yield (
            "series_per_row",
            f"{rows:,} rows make {series.height:,} series, which leaves each little to learn from. "
            f"The key {finest!r} has {series[finest].n_unique():,} values. If it numbers receipts or "
            "buyers, take it out of `hierarchy`. Otherwise forecast a coarser key, such as the category.",
        )


def _of_amounts(dataset: Dataset, table: Table, keys: list[Column]) -> Iterator[Doubt]:
    sales, by_name = dataset.sales, {one.name: one for one in table.columns}
    quantity, price = by_name.get(sales.quantity), by_name.get(dataset.drivers.price or "")
    if price and price.hint("economy"):
        yield (
            "outside_price",
            f"The price {price} is named like that of the market, and not like your own. If so, "
            "move it from `drivers.price` to `drivers.past`.",
        )
    if quantity is None or quantity.numbers is None:
        return
    amounts = countable(table, [one for one in table.columns if one not in keys and one is not quantity])
    products = [one for one in keys if kind(one) in ("product", "group")]
    bills = find_bills([one for one in [quantity, *amounts] if not one.identifier_evidence], products)
    numbers = Numbers([quantity, *amounts], bills, products, lines=False)
    least = 1.5 if name_score(quantity) < 0 else max(numbers.score(quantity) + 1, 3)
    better = [one for one in amounts if numbers.score(one) >= least]
    if name_score(quantity) >= 1 and not bills:
        better = [one for one in better if not one.is_qualified]
    mend = f"Set `quantity: {max(better, key=numbers.score).name}`." if better else ""
    named = (
        "it is named like one"
        if quantity.hint("identifier", "receipt") and name_score(quantity) < 0
        else None
    )
    if sales.count_lines:
        if better:
            yield "other_quantity", f"Each line counts as one unit, but {better[0]} looks like units. {mend}"
    elif name_score(quantity) < 1 and (reason := quantity.identifier_evidence or named):
        yield (
            "quantity_like_identifier",
            f"The quantity {quantity} looks like an identifier, since {reason}. "
            + (mend or "Name the units in `quantity`, or set `count_lines: true` if each line is one unit."),
        )
    elif reason := money_evidence(quantity, bills, products):
        yield (
            "quantity_like_money",
            f"The quantity {quantity} looks like money, since {reason}. "
            + (f"{mend} Money goes in `revenue`." if mend else _MONEY),
        )
    elif better:
        yield "other_quantity", f"{better[0]} looks more like units than {quantity} does. {mend}"
    elif quantity in (items := item_columns(table, numbers)) and name_score(quantity) < 2.5:
        yield (
            "other_quantity",
            f"{listed(items, 'and')} look like one column per product, and only {quantity} is read. "
            "List them all in `sales.item_columns`.",
        )
