"""Checks on the files that are joined to the sales by their keys: plans, attributes, overrides and stock."""

from shelfcast.core.checks.policy import notes, reads, refuses, stops

CHECKS = {
    "similar_keys": reads(
        "values that differ from another only in case or a final stop",
        "They are different series. If they are one, spell them alike.",
    ),
    "conflicting": stops("rows that describe one key differently", "Keep one row per key."),
    "unmatched": reads("keys of the sales that have no row here", "They go under (unknown)."),
    "off_calendar": stops(
        "dates between the sales' periods",
        "Date them as the sales are dated, or set the table's `frequency`.",
    ),
    "assumed_frequency": reads(
        "dates taken to stand for longer periods than the sales'",
        "To be sure, set `frequency` beside the path.",
    ),
    "repeated_values": reads(
        "rows that give one key and date different values",
        "They are averaged. If a key column has another name in the sales, use `rename`.",
    ),
    "unknown_series": reads("rows for series without sales", "They are not used."),
    "new_series": reads(
        "rows for series without sales",
        "They are forecast as launches. If that is wrong, correct them or set `rules.new_in_plan: ignore`.",
    ),
    "unplanned": reads(
        "future values missing",
        "They are filled with the last regular price and no promotion. Give the real values in `plan`, or "
        "move the driver to `drivers.past` for a forecast that allows for its usual share of promotions.",
    ),
    "part_of_period": reads(
        "periods for which only a few days are planned",
        "Those days stand for the whole period. Give every day, or set the plan's `frequency`.",
    ),
    "unjoined": reads(
        "values that look like a key of the sales, in a column that is not used",
        "The rows hold for all series. To join on it, give it the key's name with `rename`.",
    ),
    "incomplete": refuses(
        "rows that do not say enough, or say two things",
        "An override needs `start`, `author`, `reason`, and either `set` or `scale`. Stock needs a column "
        "for every finest key. A row of the assortment needs a key, and a whole new store its `start` or a "
        "`like_`.",
    ),
    "out_of_range": refuses(
        "values out of range",
        "Amounts cannot be negative, and a service level lies below 100%. `lead_time` and `shelf_life` are "
        "whole periods, and days go in `lead_time_days` and `shelf_life_days`. Write `order_days` like Mon,"
        " Thu. Check that the lead time, with the review period, fits into the `horizon`.",
    ),
    "backwards": refuses("rows that end before they start", "Correct the dates."),
    "unknown_key": refuses(
        "values that are in neither the sales nor the assortment", "Spell them as the sales do."
    ),
    "misnamed": refuses(
        "values in a column that is not read, but looks like one that should be",
        "Correct its name, or use `rename` beside the path.",
    ),
    "narrowing": refuses(
        "rows that seem to choose series by this column, which is not a key",
        "They would hold for more series than that. Name the series by their keys, or remove the column.",
    ),
    "unread": reads("values in a column that is not read", "If it matters, give it a name that is read."),
    "steep_cut": reads(
        "factors that take away more than half",
        "If a rise was meant, write 1.2 or 120% for a fifth more: a spreadsheet stores +20% as 0.2.",
    ),
    "outside_horizon": notes("overrides for dates outside the horizon", "They are left out of this run."),
    "several_counts": stops(
        "rows that seem to count one stock on several dates",
        "Keep the latest count, with a `filter` if need be. If they are lots, add a column `lot`.",
    ),
    "repeated_stock": reads(
        "rows that repeat a figure of their whole series",
        "It is counted once. To have it summed, give the file a column `lot` and a column `order`.",
    ),
    "unreadable_stock": reads(
        "values that cannot be used",
        "They count as blank. A series without `on_hand`, or with a garbled amount, gets no order.",
    ),
}
