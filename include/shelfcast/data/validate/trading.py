"""Checks on the shape of the sales over time: length, gaps and freshness."""

from collections.abc import Callable
from typing import Any

import polars as pl

from shelfcast.core.checks import CHECKS
from shelfcast.core.checks.feed import MIN_PERIODS
from shelfcast.core.config import Dataset
from shelfcast.core.periods import label_text
from shelfcast.data.validate.expectation import BETWEEN, SUM, Check, message

_STALE_AFTER = {"hourly": 48, "daily": 2, "weekly": 1, "monthly": 1, "quarterly": 1}


def trading_checks(
    dataset: Dataset, periods: pl.DataFrame, behind: int | None
) -> tuple[dict[str, pl.DataFrame], list[Check]]:
    """Return the tables to validate, and the checks on them.

    `behind` is how many periods are missing before a scheduled run's date, and None for other runs.
    """
    sales, frequency = dataset.sales, dataset.frequency
    traded = pl.col("series") > 0
    history = periods.drop_nulls("series").with_columns(
        pl.col("place").forward_fill(), follows_another=(traded & traded.shift(1)).cast(pl.Int8).fill_null(0)
    )
    last = history.tail(1).with_columns(periods_behind=behind or 0)

    def dated(rows: pl.DataFrame, word: str = "from") -> list[str]:
        return [
            f"{label_text(d, frequency)}, {word} {place}"
            for d, place in rows.select("date", "place").head(3).rows()
        ]

    def says(column: str, what: str, count: int, examples: list[str], mend: str) -> Callable[..., list[str]]:
        return lambda *_: [message(sales.label, column, what, count, examples, mend)]

    def gaps(rows: pl.DataFrame, _: Any) -> list[str]:
        meaning = "closures, not as zero demand" if dataset.rules.gaps == "closed" else "zero demand"
        mend = f"They count as {meaning}, by `rules.gaps`."
        examples = dated(rows, "after the period at")
        return [message(sales.label, sales.date, CHECKS["gaps"].finds, rows.height, examples, mend)]

    short = says(
        sales.date,
        f"{frequency} periods up to the cutoff",
        history.height,
        dated(history),
        f"At least {MIN_PERIODS} are needed. {CHECKS['short_history'].mend}",
    )
    nothing = says(
        sales.quantity,
        "periods in which nothing was sold",
        history.height,
        dated(history),
        f"That is all of them. {CHECKS['no_sales'].mend}",
    )
    coarser = says(
        sales.date,
        f"{frequency} periods with rows",
        history.filter(traded).height,
        dated(history.filter(traded)),
        f"None follows another, so the data is coarser than that. {CHECKS['coarser_than_frequency'].mend}",
    )
    stale = says(
        sales.date,
        f"{frequency} periods missing before this run's date",
        behind or 0,
        dated(last, "the last, from"),
        CHECKS["stale"].mend,
    )
    allowed = dataset.validation.max_staleness
    allowed = _STALE_AFTER[frequency] if allowed is None else allowed
    positive = {"column": "units", "min_value": 0, "strict_min": True}
    checks = [
        Check(
            "short_history",
            "periods",
            "expect_table_row_count_to_be_between",
            {"min_value": MIN_PERIODS},
            short,
        ),
        Check("no_sales", "periods", SUM, positive, nothing),
        Check("gaps", "periods", BETWEEN, {"column": "series", "min_value": 1}, gaps),
    ]
    if history.height >= MIN_PERIODS:
        follows = {"column": "follows_another", "min_value": 1}
        checks.append(Check("coarser_than_frequency", "periods", SUM, follows, coarser))
    tables = {"periods": history}
    if behind is not None:
        tables["last_period"] = last
        checks.append(
            Check("stale", "last_period", BETWEEN, {"column": "periods_behind", "max_value": allowed}, stale)
        )
    return tables, checks
