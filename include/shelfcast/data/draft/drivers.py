"""Choose demand drivers among the remaining columns, and spot columns that mark cancellations or returns."""

import re
from collections.abc import Sequence

from shelfcast.data.draft.columns import Column, listed
from shelfcast.data.draft.draft import Draft
from shelfcast.data.draft.table import Table
from shelfcast.data.read.filters import as_yaml

_MOST_LABELS = 40
_OUT_OF_STOCK = re.compile("out.*stock|stock.*out|oos")
_NO_SALE = (
    r"(?i)cancel|void|refund|\breturn|\bfailed|rejected|storn|retour|erstatt|annul|anulad|rembours|reembols"
    r"|devol|devuel|\breso\b|rimbors|anulow|zwrot|iptal|\biade|batal|отмен|возврат|取消|退款|退货|关闭|キャンセル|返品|취소"
)


def choose_drivers(table: Table, free: Sequence[Column], lines: bool, draft: Draft) -> list[Column]:
    """Add drivers to the draft, and return their columns.

    In transaction `lines`, only a column that is constant within each date can be a driver. A line's own
    discount or coupon is not known until the sale is made.
    """
    varied = [one for one in free if one.distinct + (one.filled < 1) > 1 and not table.repeats_calendar(one)]
    readable = [one for one in varied if one.all_numbers or one.distinct <= _MOST_LABELS]
    usable = [one for one in readable if not lines or table.follows_date(one)]
    stock = [
        one for one in usable if one.is_flag and one.hint("in_stock") and not _OUT_OF_STOCK.search(one.name)
    ]
    known = [one for one in usable if one.hint("promotion") or (one.is_flag and one.hint("open"))]
    known = [one for one in known if not {"amount", "total", "value"} & {*one.words}]
    past = [one for one in usable if one.hint("weather", "traffic") and one not in known]
    labels = [one for one in [*known, *past] if not one.all_numbers]
    if stock:
        draft.drivers["in_stock"] = stock[0].name
    for role, columns in (("known", known), ("past", past), ("labels", labels)):
        if columns:
            draft.drivers[role] = [column.name for column in columns]
    if known:
        draft.doubt("known", "Keep under `known` only what you can say ahead of time, in a `plan`.")

    used = [*stock[:1], *known, *past]
    left = [
        one for one in usable if one not in used and not one.hint("calendar", "year", "month", "week", "day")
    ]
    if any(_OUT_OF_STOCK.search(one.name) for one in free):
        draft.doubt("drivers", "To use the out-of-stock flag, export its opposite as `drivers.in_stock`.")
    if dated := [one for one in left if _goes_by_date(table, one, lines)]:
        draft.doubt(
            "drivers",
            f"What goes by the date is no product and no price: {listed(dated, 'and')}. "
            "To use one as a driver, list it in `drivers.past`, or in `drivers.known` if you know it ahead.",
        )
    if flags := [
        one for one in left if one.is_flag and one not in dated and not _OUT_OF_STOCK.search(one.name)
    ]:
        draft.doubt("drivers", f"If {listed(flags)} marks promotions, list it in `drivers.known`.")
    return used


def _goes_by_date(table: Table, column: Column, lines: bool) -> bool:
    """Whether the column is a property of the date, such as an economic indicator.

    An order's own labels, such as its country, are excluded. With few orders a day they also look constant
    within a date.
    """
    if column.hint("economy") and not column.hint("quantity"):
        return True
    return table.follows_date(column) and not (
        lines and table.follows_receipt(column) and column.numbers is None
    )


def offer_filters(free: Sequence[Column], draft: Draft) -> list[Column]:
    """Suggest a filter for rows that look cancelled or returned, and return the columns that mark them.

    These are the hints that `choose_filters` leaves, such as a partial refund, so the filter is not applied.
    """
    found = []
    for column in (one for one in free if one.distinct <= _MOST_LABELS and one.filled):
        if column.numbers is None:
            marked = column.values.filter(column.values.str.contains(_NO_SALE))
            values = [value for value in marked.unique().sort() if len(value) <= 40]
        elif column.is_flag and re.search(_NO_SALE, column.title) and column.numbers is not None:
            marked = column.values.filter(column.numbers == 1)
            values = marked.unique().sort().to_list()
        else:
            continue
        if values and len(marked) < 0.6 * len(column.values):
            found.append(column)
            spelt = as_yaml([{"column": column.name, "not_in": values}])
            draft.doubt(
                "sales",
                f"By {column}, {len(marked):,} rows may be no sales, and are counted. "
                f"To leave them out, add `filter: {spelt}`.",
            )
    return found
