"""What is expected of the data, and what to tell the user when it falls short."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import polars as pl

from shelfcast.config import Dataset
from shelfcast.periods import label_text

Severity = Literal["error", "warning"]
MIN_PERIODS = 3

FINDINGS: dict[str, tuple[Severity, str, str]] = {
    "blank": ("error", "blank values", "Fill them in, or remove those rows."),
    "unreadable_date": ("error", "values that are not dates", "Write them as 2024-03-25."),
    "unreadable_number": ("error", "values that are not numbers", "Write them as 1234.5."),
    "not_a_flag": ("error", "values that are not flags", "Write true and false, or 1 and 0."),
    "negative_price": ("error", "negative prices", "Correct them, or leave them blank."),
    "off_calendar": ("error", "dates between the sales' periods", "Date the plan as the sales are dated."),
    "conflicting": ("error", "rows that describe one key differently", "Keep one row per key."),
    "returns": ("warning", "negative quantities", "They are netted as returns; no period goes below zero."),
    "unfinished": ("warning", "unfinished last period", "It is left out."),
    "unmatched": ("warning", "keys of the sales that have no row here", "They go under (unknown)."),
    "unknown_series": ("warning", "planned rows for series without sales", "They get no forecast."),
    "unplanned": (
        "warning",
        "future values missing",
        "Prices and other levels are carried forward; promotions and events count as off. "
        "Give the real values in `plan`.",
    ),
    "sparse_driver": (
        "warning",
        "series with too few rows to use this driver",
        "To use it there, export rows for periods without a sale too.",
    ),
}


@dataclass(frozen=True)
class Check:
    name: str
    severity: Severity
    table: str
    expectation: str  # a Great Expectations class
    arguments: dict[str, Any]
    explain: Callable[[pl.DataFrame], list[str]]  # from the unexpected rows of the table to messages


def build_checks(
    dataset: Dataset, series: pl.DataFrame, periods: pl.DataFrame, findings: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], list[Check]]:
    """Small summary tables, and the checks on them: the sales themselves may not fit in memory."""
    history = periods.drop_nulls()
    traded = pl.col("series") > 0
    tables = {
        "findings": findings.with_columns(
            pl.when(check=name).then("count").otherwise(0).alias(name) for name in FINDINGS
        ),
        "periods": history.with_columns(
            follows_another=(traded & traded.shift(1)).cast(pl.Int8).fill_null(0)
        ),
        "parents": _parents(dataset, series),
    }
    return tables, [*_finding_checks(), *_period_checks(dataset, history), _parent_check(dataset)]


def _finding_checks() -> Iterator[Check]:
    def explain(rows: pl.DataFrame) -> list[str]:
        messages = []
        for row in rows.iter_rows(named=True):
            _, what, mend = FINDINGS[row["check"]]
            examples = f" ({'; '.join(row['examples'])})" if row["examples"] else ""
            messages.append(
                f"{row['file']}, column {row['column']!r}: {what}: {row['count']:,}{examples}. {mend}"
            )
        return messages

    for name, (severity, _, _) in FINDINGS.items():
        arguments = {"column": name, "max_value": 0}
        yield Check(name, severity, "findings", "ExpectColumnValuesToBeBetween", arguments, explain)


def _period_checks(dataset: Dataset, history: pl.DataFrame) -> Iterator[Check]:
    sales, frequency = dataset.sales, dataset.frequency
    dates = f"{sales.path}, column {sales.date!r}"

    def gaps(rows: pl.DataFrame) -> list[str]:
        examples = ", ".join(label_text(date, frequency) for date in rows["date"].head(3))
        return [
            f"{dates}: periods without any row: {rows.height:,} ({examples}). "
            "They count as closures, not as zero demand."
        ]

    yield Check(
        "short_history",
        "error",
        "periods",
        "ExpectTableRowCountToBeBetween",
        {"min_value": MIN_PERIODS},
        lambda _: [
            f"{dates}: {frequency} periods up to the cutoff: {history.height}. At least {MIN_PERIODS} are "
            "needed. Export more history, or choose a later cutoff."
        ],
    )
    yield Check(
        "no_sales",
        "error",
        "periods",
        "ExpectColumnSumToBeBetween",
        {"column": "units", "min_value": 0, "strict_min": True},
        lambda _: [
            f"{sales.path}, column {sales.quantity!r}: nothing was sold up to the cutoff. "
            "Check that `sales.quantity` names the right column."
        ],
    )
    if history.height >= MIN_PERIODS:
        yield Check(
            "coarser_than_frequency",
            "error",
            "periods",
            "ExpectColumnSumToBeBetween",
            {"column": "follows_another", "min_value": 1},
            lambda _: [
                f"{dates}: no two {frequency} periods in a row have sales, so the data is coarser than "
                "that. Correct `frequency`."
            ],
        )
    yield Check(
        "gaps",
        "warning",
        "periods",
        "ExpectColumnValuesToBeBetween",
        {"column": "series", "min_value": 1},
        gaps,
    )


def _parents(dataset: Dataset, series: pl.DataFrame) -> pl.DataFrame:
    schema = pl.Schema({"value": pl.String, "parents": pl.UInt32, "child": pl.String, "parent": pl.String})
    counts = [
        series.group_by(pl.col(child).alias("_value"))
        .agg(_parents=pl.col(parent).n_unique())
        .select(value="_value", parents="_parents", child=pl.lit(child), parent=pl.lit(parent))
        .sort("value")
        for dimension in dataset.hierarchy.values()
        for parent, child in pairwise(dimension)
    ]
    return pl.concat([pl.DataFrame(schema=schema), *counts])


def _parent_check(dataset: Dataset) -> Check:
    def explain(rows: pl.DataFrame) -> list[str]:
        return [
            f"{dataset.sales.path}, column {child!r}: values under more than one {parent!r}: "
            f"{found.height:,} ({', '.join(map(repr, found['value'].head(3)))}). "
            "Each pairing is its own series."
            for (child, parent), found in rows.group_by("child", "parent", maintain_order=True)
        ]

    arguments = {"column": "parents", "max_value": 1}
    return Check("several_parents", "warning", "parents", "ExpectColumnValuesToBeBetween", arguments, explain)
