"""Checks on which rows and columns of an export are sales."""

from shelfcast.core.checks.policy import notes, reads, sets_aside, stops

CHECKS = {
    "subtotal_rows": stops(
        "rows that are sums of other rows",
        "Their sales would count twice. Set `subtotals: true` beside the path.",
        more="See [pivot tables](sources.md#pivot-tables).",
    ),
    "total_key": reads(
        "rows of a label that is named like a total and sums the others",
        "They are left out. If they are sales of their own, list the label in `sales.count_as_sales`.",
        more="See [cancelled lines and totals](sources.md#cancelled-lines-and-totals).",
    ),
    "doubtful_totals": stops(
        "labels that seem to be totals, but are not the sum of the others",
        "Their sales may count twice. Leave them out with that filter beside the path. If they are sales of "
        "their own, list them in `sales.count_as_sales`.",
    ),
    "cancelled": reads(
        "lines that are marked as cancelled or refunded",
        "They are left out. If they are demand, list the status or its column in `sales.count_as_sales`.",
        more="See [cancelled lines and totals](sources.md#cancelled-lines-and-totals).",
    ),
    "reversals": notes("negative lines that reverse a cancelled line", "They are left out together with it."),
    "doubtful_status": stops(
        "lines that may be cancelled",
        "Leave them out with a `filter` beside the path. If they are demand, list the column in "
        "`sales.count_as_sales`.",
        more="See [cancelled lines and totals](sources.md#cancelled-lines-and-totals).",
    ),
    "blank_labels": stops(
        "blanks beneath a label that seems to be written once for its group",
        "If the label above holds for them, list the column in `fill_down`. If they are meant to be blank, "
        "set `validation: {severity: {blank_labels: note}}`.",
    ),
    "unlisted_items": sets_aside(
        "columns of numbers that are not read",
        "They have no forecast. Add each to `item_columns.columns` if it is an item, and to "
        "`item_columns.ignore` if it is not.",
        more="See [item columns](sources.md#one-column-per-item).",
    ),
    "doubtful_items": reads(
        "columns that number the rows or repeat a part of the date",
        "They are left out. List them in `item_columns.ignore`, or the items in `item_columns.columns`.",
        more="See [item columns](sources.md#one-column-per-item).",
    ),
    "skipped": notes("titles, totals and blank rows", "They are left out."),
    "filtered": notes("rows that fail the `filter`", "They are left out."),
    "filter_unused": reads(
        "values of the `filter` that no row has", "Check that they are spelt as the file spells them."
    ),
    "filter_misspelt": stops(
        "values of the `filter` that no row has, but that are one letter away from a value of the file",
        "Spell them as the file does. If both are right, set "
        "`validation: {severity: {filter_misspelt: note}}`.",
        more="See [filters](sources.md#filters).",
    ),
    "no_hierarchy": reads(
        "further rows for one date, although no `hierarchy` is given",
        "All are summed into one series. To forecast each item or store, name its column, as in `hierarchy:"
        " {product: [item]}`. If one series is meant, write `hierarchy: {}`.",
        more="See [a single series](dataset.md#a-single-series).",
    ),
}
