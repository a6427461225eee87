"""Every table that users can read, declared once. The manual's reference is generated from this.

To add one, declare it here and write its builder in `results/`. Light enough for DAG parsing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Table:
    name: str
    rows: str  # what one row is, in the manual's words
    # The columns after `cutoff`, with their meaning. Names that share one are joined by commas.
    columns: Mapping[str, str]
    builder: str = ""  # "module:function" in `results/`
    # A builder gets the run and gives the `whole` table, or gets each partition that has such rows as `nodes`
    # or `series`. What is made `on demand` is not stored, and its builder gives Parquet.
    built: Literal["whole", "nodes", "series", "on demand"] = "whole"
    kind: str = "runs"  # the workflow that makes it. The others' tables need no builder.
    setting: str | None = None  # without which a run lacks the table


KEYS, QUANTILES, PARTS = "<keys>", "<quantiles>", "part/<name>"  # each stands for several columns

_NODE = {"level": "Such as `total` or `store/item`", KEYS: "Null where the node sums over that key"}
_PERIOD = {"date, step": "The period's label, and its distance from the cutoff, from 1"}
_MEAN = {"mean": "Expected demand. Means add up across the hierarchy; quantiles do not."}
_DEMAND = _MEAN | {
    QUANTILES: "Named by percent, such as `p5`, `p50` or `p97_5`. They are whole numbers if all sales were."
}
_UNLISTED = {
    "unlisted_mean": "Expected sales of [series not yet launched](methods.md#items-not-yet-launched), which "
    "`mean` and the quantiles leave out. It is 0 for single series."
}
_MOVED = {"model_mean, mean": "The forecast before and after the overrides"}
_NOTES = {
    "override_author, override_reason": "As they were entered",
    "override_source": "The file and line, or `the page` and the override's id",
}
_METRICS = {
    "level": "Null for the mean over all levels",
    "class": "For single series: their class at the start of each backtest window, `cold_start` (new, or "
    "under two sales) or `retired`. Null for all together.",
    "cluster, step": "Null for all together",
    "metric": "One of [these](evaluation.md#metrics)",
    "value, seasonal_naive": "The forecast's score, and the benchmark's on the same windows",
    "scored, undefined": "The numbers of (node, window) pairs that counted, and that were left out",
}
_VARIANT = {
    "model": "A model, `combined` for the blend, or `temporal` for the blend "
    "[reconciled over time](reconciliation.md#over-time)",
    "method": "A reconciliation method, `none` before reconciling, or `hiforead:<stage>`",
}
_WAREHOUSE = {
    "is_warehouse": "Whether the row is a warehouse's own, whose name then stands in the store's key"
}
_UPLIFT = {"published_mean, mean, uplift": "The forecast under the run's plan and the other, and the change"}
_MONEY = {
    "revenue, margin": "[In money](prices.md#money). Only a run with a price has the first, and one with "
    "costs the second. If a key has the name of a column of money, the table's name and `/` stand before the "
    "column's.",
    "unpriced_mean, uncosted_mean": "The units that `revenue` and `margin` leave out, for want of a price or "
    "a cost. Where that is all of them, the amount is null.",
}
_REPRICED = _MONEY | {"published_revenue, published_margin": "The amounts under the run's own plan"}

_DECLARED = [
    Table(
        "forecasts",
        "each node and future period. Retired series, and nodes made only of them, have none",
        _NODE | _PERIOD | _DEMAND | _UNLISTED | _MONEY,
        "tables:forecasts",
        "nodes",
    ),
    Table(
        "series",
        "each series, which is one item in one store",
        {
            KEYS: "",
            "class": "`smooth`, `erratic`, `intermittent` or `lumpy`; null with fewer than two sales",
            "adi, cv2": "The [two measures](glossary.md) that decide the class",
            "status": "`active`, `new`, `single_sale`, `retired`, or `planned` for a launch",
            "cluster": "Its store's [cluster](methods.md#store-clusters) of similar stores, or null",
            "models": "The models with a share in its forecast, comma-separated. For a "
            "[launch](decisions.md#new-and-ending-series), `launches` or `predecessor`.",
        },
        "tables:series_table",
        "series",
    ),
    Table(
        "history",
        "each series and period from its first row to the cutoff, as the sales were read",
        {
            f"{KEYS}, date": "",
            "sales": "The units that were read, and 0 where there was no row",
            "demand": "The same, but null where the models take demand as unknown: in a closure, a stock-out "
            "or a fault of the feed",
            "revenue": "Only with `sales.revenue`. If a key has the name of one of these "
            "three columns, `history/` stands before the column's.",
        },
        "tables:history",
        "on demand",
    ),
    Table(
        "clusters",
        "each clustered store. It is empty if clustering was skipped",
        {
            KEYS: "Those of the stores",
            "cluster": "Cluster 0 sells the most",
            "silhouette": "How well the store fits there, from −1 to 1",
            "dtw_cluster, attribute_cluster": "Its cluster by sales curve, and by attributes",
        },
        "tables:clusters",
    ),
    Table(
        "lead_times",
        "each node and each of `uncertainty.lead_times`",
        _NODE | {"periods": "Demand is summed over so many steps, from the first"} | _DEMAND,
        "sums_over_time:lead_times",
        "nodes",
    ),
    Table(
        "rollups",
        "each node and [coarser period](decisions.md#weeks-months-and-quarters), also for retired series "
        "that sold in it",
        _NODE
        | {
            "span, date": "Such as `month`, and that period's first day",
            "complete": "Whether the sales and the horizon together cover all of the period",
            "sold": "Its sales up to the cutoff, which `mean` and the quantiles include",
        }
        | _DEMAND
        | _UNLISTED,
        "sums_over_time:rollup_table",
        "nodes",
        setting="rollups",
    ),
    Table(
        "explanation",
        "each row of `forecasts`",
        _NODE | _PERIOD | _MEAN | {PARTS: "Each [part](review.md#why-this-number) of the mean, in units"},
        "explanation:explanation_table",
        "on demand",
    ),
    Table(
        "elasticities",
        "each live series and each effect of a [price or known driver](structural.md#prices-and-promotions). "
        "It is empty without those",
        {
            KEYS: "If a key has the name of another column here, `elasticities/` stands before the column's.",
            "driver": "The driver's column",
            "effect": "For the price: `regular_price`, `discount`, and the dips `after_discount` and "
            "`before_discount`. For a flag or a label: its `lift`, or a `closure`. A flag's lift is the mean "
            "over the periods of its campaigns. For a number: its `response` at up to four values.",
            "label, at": "The label, or the state of a flag that means a closure; and the number's value",
            "measure": "An `elasticity` is the percentage change in sales for a price 1% higher, which for a "
            "dip is the price of the week before or after. A `factor` multiplies the sales without the flag "
            "or label, or at the number's mean.",
            "value, low, high": "The estimate and its 90% range, within the limits on its sign. A label's "
            "range comes from the series' own sales alone, and is null if the series never had that label.",
            "periods": "The observed periods, of those that the fit used, in which the effect was at work. "
            "The regular price counts where it differed from the last one, and a number where it was at "
            "least halfway from its mean to `at`.",
            "basis": "What the estimate mainly rests on: the series' `own` sales, its `relatives`, the "
            "`prior`, or a [`stated`](dataset.md#stated-elasticities) elasticity",
        },
        "elasticities:elasticities",
        "on demand",
    ),
    Table(
        "rivals",
        "each live series, [item of its store and category that takes its sales](structural.md#rivals), and "
        "driver by which it does so",
        {
            KEYS: "Of the series that loses. If a key has the name of another column here, `rivals/` stands "
            "before the column's.",
            "rival/<key>": "The rival's keys, without those of the store",
            "driver": "The rival's price or flag",
            "measure": "An `elasticity` is the percentage of its sales that the series loses when the rival "
            "is 1% cheaper. A `factor` multiplies its sales while the rival's flag is on.",
            "value, low, high": "The estimate and its 90% range",
        },
        "elasticities:rivals",
        "on demand",
    ),
    Table("metrics", "each measure of accuracy in the backtest", _METRICS, "tables:metrics"),
    Table(
        "value_added",
        "each stage of the method and each level",
        {
            "stage": "A model, `combined`, `temporal`, a stage of `hiforead`, or `reconciled`",
            "level": "Null for the mean over all levels",
            "wrmsse, seasonal_naive": "Its score, and the benchmark's on the same nodes",
            "gain": "1 − `wrmsse` / `seasonal_naive`",
            "scored": "The number of (node, window) pairs that counted",
        },
        "tables:value_added_table",
    ),
    Table(
        "comparison",
        "each [outside forecast](evaluation.md#outside-forecasts), level and metric. It is empty without one",
        {
            "forecast": "The outside forecast's `name`",
            "level": "Its own level, or one above that",
            "metric": "`wape`, `bias`, `rmse`, or `closer`: the share of nodes where a side's error was less",
            "ours, outside": "Each side's score on the same cells",
            "cells": "The number of (node, period) pairs that were compared",
            "units_share": "Their share of the units that were observed in the reported backtest windows",
        },
        "tables:comparison",
    ),
    Table(
        "track_record",
        "each [earlier forecast](evaluation.md#the-track-record-and-drift), level and metric",
        {
            "forecast_cutoff, steps": "That forecast's cutoff, and the steps whose sales have arrived",
            "level": "Null for the mean over all levels",
            "metric": "`wrmsse`, `wape`, `bias`, `coverage` or `bias_with_unlisted`",
            "value, seasonal_naive": "Its score, and the benchmark's",
        },
        "tables:track_record",
    ),
    Table(
        "overrides",
        "each [override](decisions.md#overrides) and period",
        {KEYS: "Of the node that it names"} | _PERIOD | _MOVED | _NOTES,
        "tables:overrides",
    ),
    Table(
        "adjustments",
        "each node that overrides moved, and each period",
        _NODE | _PERIOD | _MOVED,
        "tables:adjustments",
        "nodes",
    ),
    Table(
        "override_record",
        "each override of an earlier forecast",
        {f"forecast_cutoff, {KEYS}": "That forecast's cutoff, and the override's node"}
        | _NOTES
        | {
            "periods, override_actual": "The periods whose sales have arrived, and those sales",
            "override_model_error, override_error": "The summed absolute errors without it and with it",
        },
        "tables:override_record",
    ),
    Table(
        "orders",
        "each live series, and each item of a warehouse",
        {
            KEYS: "",
            "order_quantity, value": "The [order](orders.md), in units and at `cost`",
            "supplier, order_date, arrival_date": "With `order_days`, the order date may lie after the next "
            "run, which then works the order out again",
            "from_warehouse": "The warehouse that sends a store's order",
            **_WAREHOUSE,
            "wanted, limited_by": "The units before packs and limits, and the limit that changed the order: "
            "`min_value`, `budget` or `warehouse`",
            "on_hand, reserved, on_order": "As read. `on_hand` is null where it is unknown.",
            "placed_in_page": "The units of `on_order` that were [marked as "
            "placed](orders.md#placing-an-order), and that your files do not show yet",
            "runs_out": "The first period by which the stock and the open orders have more likely than not "
            "run out. Null if they outlast the horizon.",
            "risk_before_arrival, lost_before_arrival, stock_on_arrival": "The chance of running out before "
            "this order arrives, the units expected to be lost until then, and the stock that it is expected "
            "to find",
            "lead_time_demand, order_up_to, safety_stock": "The mean demand from now to the end of the "
            "cycle, its quantile at the service level, and their difference",
            "service_level, review_period, lead_time, lead_time_days, pack_size, min_order, cost": "The "
            "terms that applied. `lead_time` is rounded up to whole periods.",
            "min_value": "The least that its supplier's order must be worth",
        },
        "order_tables:orders",
        "series",
    ),
    Table(
        "projection",
        "each period of each row of `orders` whose stock is known. It includes the open orders and this one, "
        "but no later order",
        {KEYS: ""}
        | _PERIOD
        | _WAREHOUSE
        | {
            "expected_stock, expected_lost, expected_waste": "The mean stock at the period's end, and the "
            "mean units lost and thrown away in it",
            "stockout_chance": "The chance that some of the period's demand finds no stock",
            "covered": "Whether the period ends before a later order could arrive",
        },
        "order_tables:projection",
        "series",
    ),
    Table(
        "stock_alerts",
        "each alert about the stock or the open orders",
        {
            KEYS: "",
            "alert, alert_units, date": "Its kind, and the units and the date that it is about",
            "alert_source": "The file and line",
            **_WAREHOUSE,
        },
        "order_tables:stock_alerts",
    ),
    Table(
        "order_limits",
        "each limit that changed orders",
        {
            "limit, name": "The limit, and the name of its supplier or warehouse",
            "lines": "The lines that it changed",
            "units, value, lost_units, expected_cost": "The change in each. Lost units are expected ones, "
            "and the cost needs a margin or a shortage cost.",
        },
        "order_tables:order_limits",
    ),
    Table("what_if", "each node and future period", _NODE | _PERIOD | _UPLIFT | _REPRICED, kind="what_ifs"),
    Table(
        "uplift",
        "each level, over the horizon",
        {"level": ""}
        | _UPLIFT
        | {
            "gained, lost": "Units, summed over the nodes that rise and over those that fall",
            "nodes_up, nodes_down": "The nodes that move by more than 1%",
        }
        | _REPRICED,
        kind="what_ifs",
    ),
    Table(
        "payoff",
        "each measure of a what-if, over all series and the horizon",
        {
            "measure": "`units`, `revenue` or `margin`. Its figures are null if the plan moves a series that "
            "lacks the price or the cost.",
            "published, what_if": "The total under the run's plan and the other",
            "own, rivals, dip, overrides": "The [parts](prices.md#money) of the change",
            "net, low, high": "Their sum, and its 90% range",
        },
        kind="what_ifs",
    ),
    Table(
        "discounts",
        "each depth of a [discount](prices.md#which-discount-pays)",
        {
            "depth": "The share that is taken off the regular price, from 0",
            "mean, revenue, margin": "The category's units and money over the horizon. An amount is null if "
            "the discount moves a series that lacks the price or the cost.",
            "earnings, left_over": "With a stock: what it brings in, and the units expected to be left",
            "uplift, revenue_uplift, margin_uplift, earnings_uplift": "The change from depth 0",
            "uplift_low, revenue_uplift_low, margin_uplift_low, earnings_uplift_low": "The lower end of its "
            "90% range",
            "uplift_high, revenue_uplift_high, margin_uplift_high, earnings_uplift_high": "The upper end",
            "best": "Whether this depth has the most earnings, or else margin, or else revenue",
        },
        kind="discounts",
    ),
    Table("backtest", "each model, method and measure of accuracy", _VARIANT | _METRICS, kind="backtests"),
    Table(
        "ranks",
        "each model and method",
        _VARIANT
        | {
            "mean_rank": "By RMSSE, over the nodes",
            "tied_with_best": "Whether the Nemenyi test cannot tell it from the best",
        },
        kind="backtests",
    ),
    Table(
        "replay",
        "each ordering policy",
        {
            "policy, target": "`settings`, `cover`, or `service_level` with its target",
            "cost, shortage_cost, holding_cost, waste_cost": "The first is the sum of the others",
            "service_level, cycles": "The share of so many cycles that had no stock-out",
            "fill_rate, missed, demand": "The first is 1 − `missed` / `demand`",
            "stock, waste": "The mean stock that a delivery finds, and the units thrown away",
        },
        kind="replays",
    ),
]

ALL_TABLES = {one.name: one for one in _DECLARED}
STORED = [one for one in _DECLARED if one.kind == "runs" and one.built != "on demand"]
TABLES = tuple(one.name for one in STORED if not one.setting)  # those that every forecast has


def tables_of(dataset: object) -> list[Table]:
    """The tables that a forecast with these settings stores."""
    return [one for one in STORED if not one.setting or getattr(dataset, one.setting)]
