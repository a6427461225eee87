"""Checks on the files that are joined to the sales by their keys: plans, attributes, overrides and stock."""

from shelfcast.core.checks.policy import notes, reads, refuses, sets_aside, stops

CHECKS = {
    "respelt": reads(
        "spellings that differ only in case, spacing or leading zeros",
        "Each is read as the earliest of its kind. To keep them apart, set `rules.spellings: separate`.",
    ),
    "similar_keys": stops(
        "values that differ only in case or spacing, and sell side by side",
        "If they are one, set `rules.spellings: merge`. If they are not, set it to `separate`.",
    ),
    "former_parent": reads(
        "names that the sales have under another parent",
        "Each is read as the only one of its name, which has moved. If another is meant, correct the row or "
        "set `rules.parents: separate`.",
        more="This concerns a [planner's](decisions.md) row, which still holds for that item or store.",
    ),
    "conflicting": stops(
        "rows that describe one key differently",
        "Keep one row per key.",
        more="This concerns attributes, terms, and two stock files that disagree on a series.",
    ),
    "unmatched": sets_aside(
        "keys of the sales that have no row here",
        "They are forecast without these attributes, and a key that they lack is (unknown). Add their rows.",
        more="This concerns an attribute table.",
    ),
    "off_calendar": stops(
        "dates between the sales' periods",
        "Date them as the sales are dated, or set the table's `frequency`.",
        more="This concerns a plan or a driver table.",
    ),
    "assumed_frequency": reads(
        "dates taken to stand for longer periods than the sales'",
        "To be sure, set `frequency` beside the path.",
    ),
    "unclear_span": stops(
        "evenly spaced dates that may be single days or longer periods",
        "Say which with `frequency` beside the path, such as `daily` or `weekly`.",
        more="This concerns a plan or a driver table.",
    ),
    "repeated_values": sets_aside(
        "rows that plan different values for one key and date",
        "Those periods count as not planned. Keep one row for each.",
    ),
    "unclear_overlap": stops(
        "rows that plan different values for the same series and days, where neither is the more specific",
        "Add a row for what they have in common, or change their keys or dates so that they do not overlap.",
        more="An example is a plan with one row for a store and another for a brand.",
    ),
    "averaged_values": reads(
        "rows that give one key and date different values",
        "They are averaged. If a key column has another name in the sales, use `rename`.",
        more="This concerns a driver table.",
    ),
    "unknown_series": reads(
        "rows for series without sales", "They are not used.", more="This concerns any file but the plan."
    ),
    "unplaced": sets_aside(
        "rows that fit no series",
        "They are not used. Give them the keys of the sales.",
        more="These are rows of a plan, terms, or whole files.",
    ),
    "unused_elasticity": sets_aside(
        "stated elasticities that hold for no series",
        "They are not used. Spell the values as the sales do, and list the wider groups first.",
        more="This concerns the setting [`elasticities`](dataset.md#stated-elasticities).",
    ),
    "doubtful_launches": sets_aside(
        "values that only the plan has",
        "They are not forecast, since they may be known series under other codes. If they are new, list "
        "them in `assortment` or in an attribute table.",
        more="These are a store, or a large range of items.",
    ),
    "new_series": reads(
        "rows for series without sales",
        "They are forecast as launches. If that is wrong, correct them or set `rules.new_in_plan: ignore`.",
        more="This concerns the plan.",
    ),
    "unplanned": reads(
        "future values missing",
        "They are filled with the last regular price and no promotion. Give the real values in `plan`, or "
        "move the driver to `drivers.past` for a forecast that allows for its usual share of promotions.",
        more="The reported accuracy allows for how they are filled.",
    ),
    "stale_plan": sets_aside(
        "files of a plan that has no date after the cutoff",
        "The forecast is made without a plan. Export the current one.",
    ),
    "part_of_period": sets_aside(
        "periods for which only a few days are planned",
        "They count as not planned. Give every day or, if a date stands for its whole period, set the plan's "
        "`frequency`.",
    ),
    "unjoined": stops(
        "values that look like a key of the sales, in a column that is not used",
        "The rows would hold for all series. Give it the key's name with `rename: {its_name: key}` beside "
        "the path. If it is no key, remove it or set `validation.severity.unjoined` to `note`.",
        more="This concerns a plan, a driver table or an outside forecast.",
        quoted=False,
    ),
    "repeated_forecasts": refuses(
        "cells with more than one forecast",
        "If they are versions, name the column of the day on which each was made with `made_on` beside the "
        "path. If a key has another name in the sales, use `rename`. Otherwise keep one row for each, with a "
        "`filter` if need be.",
        more="This concerns an [outside forecast](evaluation.md#outside-forecasts).",
    ),
    "not_compared": reads(
        "outside forecasts that cannot be compared with ours",
        "The run goes on without that comparison.",
        more="The message says why, and which dates would [overlap](evaluation.md#outside-forecasts).",
    ),
    "incomplete": refuses(
        "rows that do not say enough, or say two things",
        "An override needs `start`, `author`, `reason`, and either `set` or `scale`. Stock needs a column "
        "for every finest key. A row of the assortment needs a key, and a whole new store its `start` or a "
        "`like_`.",
        more="This concerns a [planner's](decisions.md) or a [buyer's](orders.md) file.",
    ),
    "out_of_range": refuses(
        "values out of range",
        "Amounts cannot be negative, and a service level lies below 100%. `lead_time` and `shelf_life` are "
        "whole periods, and days go in `lead_time_days` and `shelf_life_days`. Write `order_days` like Mon,"
        " Thu. Check that the lead time, with the review period, fits into the `horizon`.",
        more="This concerns a [planner's](decisions.md) or a [buyer's](orders.md) file.",
    ),
    "backwards": refuses(
        "rows that end before they start",
        "Correct the dates.",
        more="This concerns a plan, and a [planner's](decisions.md) or a [buyer's](orders.md) file.",
    ),
    "unknown_key": refuses(
        "values that are in neither the sales nor the assortment",
        "Spell them as the sales do.",
        more="This concerns a [planner's](decisions.md) or a [buyer's](orders.md) file.",
    ),
    "misnamed": refuses(
        "values in a column that is not read, but looks like one that should be",
        "Correct its name, or use `rename` beside the path.",
        more="This concerns a planner's file.",
        quoted=False,
    ),
    "narrowing": refuses(
        "rows that seem to choose series by this column, which is not a key",
        "They would hold for more series than that. Name the series by their keys, or remove the column.",
        more="This concerns a planner's file.",
    ),
    "unread": reads(
        "values in a column that is not read",
        "If it matters, give it a name that is read.",
        more="This concerns a planner's file.",
    ),
    "assumed_column": reads(
        "columns read under another name",
        "If that is wrong, use `rename`.",
        more="An example is `in_transit` in the stock file.",
    ),
    "steep_cut": stops(
        "factors that take away more than half, and may be meant as a change",
        "Write +20% or 1.2 for a fifth more, -20% or 0.8 for a fifth less, and -80% or x0.2 for a cut to a "
        "fifth.",
        more="An example is a `scale` of `0.2`.",
    ),
    "unclear_scale": stops(
        "amounts that may be a factor or a change",
        "Write +20% or 1.2 for a fifth more, -20% or 0.8 for a fifth less, x20 for twenty times as much, and "
        "-80% or x0.2 for a cut to a fifth. In a spreadsheet, which drops a plus sign, write 120%.",
        more="Examples are a `scale` of `20` or `20%`.",
    ),
    "unclear_set": stops(
        "amounts that may be units or a change",
        "Write the units as a bare number, or a change as +20% or -20%.",
    ),
    "unclear_price": stops(
        "values that may be a price or a change",
        "Write the price as a bare number. In a plan, +10% or -10% changes the regular price; in a "
        "spreadsheet, type '+10% so that it keeps the sign.",
    ),
    "uncounted_goods": stops(
        "rows with goods that seem to be on their way, in a column that is not read",
        "They would be ordered again. Add them to `on_order`, or give the column that name with `rename`. If "
        "`on_order` or `incoming` includes them, set `validation.severity.uncounted_goods` to `note`.",
        more="See [stock and open orders](orders.md#stock-and-open-orders).",
    ),
    "outside_horizon": notes("overrides for dates outside the horizon", "They are left out of this run."),
    "several_counts": stops(
        "rows that seem to count one stock on several dates",
        "Keep the latest count, with a `filter` if need be. If they are lots, add a column `lot`.",
        more="See [stock and open orders](orders.md#stock-and-open-orders).",
    ),
    "repeated_stock": reads(
        "rows that repeat a figure of their whole series",
        "It is counted once. To have it summed, give the file a column `lot` and a column `order`.",
        more="See [stock and open orders](orders.md#stock-and-open-orders).",
    ),
    "unreadable_stock": sets_aside(
        "values that cannot be used",
        "They count as blank. A series without `on_hand`, or with a garbled amount, gets no order.",
        more="This concerns the stock and the open orders.",
    ),
}
