"""Draft the filter that leaves out cancelled orders, and keep their status from becoming a key."""

from collections.abc import Collection, Sequence

import polars as pl

from shelfcast.data.draft.columns import Column
from shelfcast.data.draft.draft import Draft
from shelfcast.data.draft.hierarchy import kind
from shelfcast.data.read.cancellations import MOST
from shelfcast.data.read.statuses import find_marks, is_flag, is_status, lists_statuses

_FEW = 50


def choose_filters(
    columns: Sequence[Column], stated: Collection[Column], rows: int, draft: Draft
) -> tuple[list[str], pl.Series]:
    """Return the names of the columns of statuses, and which rows are cancelled.

    `stated` are the columns to which the flags give a role.
    """
    statuses, cancelled = [], pl.repeat(False, rows, eager=True)
    amounts = [one.numbers for one in columns if one.numbers is not None and one.hint("quantity", "sales")]
    for column in (one for one in columns if one.distinct <= _FEW or is_flag(one.title)):
        distinct = column.values.drop_nulls().unique()
        listing = column.numbers is None and lists_statuses(distinct)
        named = is_status(column.title) or is_flag(column.title)
        if (kind(column) or column in stated) and not listing and not named:
            continue  # a product may be called Void
        if not (marks := find_marks(column.title, distinct, returns=True)):
            statuses += [column.name] * listing
            continue
        statuses.append(column.name)
        marked = column.values.is_in(marks.values).fill_null(False)
        if marked.all() and marks.tests.get("blank"):  # a date on every line is a deadline
            continue
        counted = f"To count them, set `count_as_sales: [{column.name}]`"
        found = f"By {column}, {marked.sum():,} rows are cancelled or refunded"
        if marked.sum() > MOST * len(marked):
            draft.doubt("sales", f"{found}, which is most. {counted}, and otherwise add a `filter`.")
            continue
        cancelled |= marked
        # A filter would also remove the negative line that reverses a sale, and the sale would then count.
        reverses = any((one.filter(marked) < 0).any() for one in amounts)
        if marks.sure and (reverses or not marks.tests or column in stated):
            draft.doubt("sales", f"{found}. They are left out, or netted if they are negative. {counted}.")
        else:
            draft.sales.setdefault("filter", []).append({"column": column.name, **marks.tests})
            draft.doubt("filter", f"{found}, and are left out. {counted} in place of this condition.")
    return statuses, cancelled
