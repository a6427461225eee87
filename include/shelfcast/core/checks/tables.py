"""Checks on which rows and columns of an export are sales."""

from shelfcast.core.checks.policy import notes, reads, stops

CHECKS = {
    "subtotal_rows": stops(
        "rows that are sums of other rows",
        "Their sales would count twice. Set `subtotals: true` beside the path.",
    ),
    "doubtful_totals": reads(
        "rows named like a total that are not the sum of their rows",
        "They count as sales. If they are totals, remove them or leave them out with a `filter`.",
    ),
    "total_key": reads(
        "series named like a total",
        "If they sum other rows, they count twice: set `subtotals: true`, or remove them.",
    ),
    "blank_labels": reads(
        "blanks beneath a label that seems to be written once for its group",
        "They count as blank. If the label above holds for them, list the column in `fill_down`.",
    ),
    "unlisted_items": reads(
        "columns of numbers that are not read",
        "Add each to `item_columns.columns` if it is an item, and to `item_columns.ignore` if it is not.",
    ),
    "doubtful_items": reads(
        "item columns that look like a total, a row number or a part of the date",
        "They count as sales. List them in `item_columns.ignore`, or the items in `item_columns.columns`.",
    ),
    "skipped": notes("titles, totals and blank rows", "They are left out."),
    "filtered": notes("rows that fail the `filter`", "They are left out."),
    "filter_unused": reads(
        "values of the `filter` that no row has", "Check that they are spelt as the file spells them."
    ),
    "no_hierarchy": reads(
        "further rows for one date, although no `hierarchy` is given",
        "All are summed into one series. To forecast each item or store, name its column, as in `hierarchy:"
        " {product: [item]}`. If one series is meant, write `hierarchy: {}`.",
    ),
}
