"""Checks on the shape of the sales over time: length, gaps, freshness, and the last period."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.periods import SPANS, label_text
from shelfcast.data.prepare.summaries import comparable_periods
from shelfcast.data.validate.expectation import BETWEEN, SUM, Check, message

MIN_PERIODS = 3
_STALE_AFTER = {"hourly": 48, "daily": 2, "weekly": 1, "monthly": 1, "quarterly": 1}


def trading_checks(
    dataset: Dataset, periods: pl.DataFrame, stores: pl.DataFrame, behind: int | None
) -> tuple[dict[str, pl.DataFrame], list[Check]]:
    """Return the tables to validate, and the checks on them.

    `behind` is how many periods are missing before a scheduled run's date, and None for other runs.
    """
    sales, frequency = dataset.sales, dataset.frequency
    traded = pl.col("series") > 0
    history = periods.drop_nulls("series").with_columns(
        pl.col("place").forward_fill(), follows_another=(traded & traded.shift(1)).cast(pl.Int8).fill_null(0)
    )
    last = history.tail(1).with_columns(
        against_usual=_against_usual(dataset, history), periods_behind=behind or 0
    )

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
        return [message(sales.label, sales.date, "periods without any row", rows.height, examples, mend)]

    def vanished(rows: pl.DataFrame, _: Any) -> list[str]:
        examples = [
            f"{store!r}, last at {place}" for store, place in rows.select("store", "place").head(3).rows()
        ]
        what, mend = "stores that always sold, but not in the last period", "Check that their sales arrived."
        return [message(sales.label, dataset.store_keys[-1], what, rows.height, examples, mend)]

    short = says(
        sales.date,
        f"{frequency} periods up to the cutoff",
        history.height,
        dated(history),
        f"At least {MIN_PERIODS} are needed. Export more history, or choose a later cutoff.",
    )
    nothing = says(
        sales.quantity,
        "periods in which nothing was sold",
        history.height,
        dated(history),
        "That is all of them. Check that `sales.quantity` names the right column.",
    )
    coarser = says(
        sales.date,
        f"{frequency} periods with rows",
        history.filter(traded).height,
        dated(history.filter(traded)),
        "None follows another, so the data is coarser than that. Correct `frequency`.",
    )
    volume = says(
        sales.quantity,
        "units in the last period",
        round(last["units"][0]),
        dated(last),
        f"That is {last['against_usual'][0]:.0%} of the usual. Check for missing or repeated rows.",
    )
    stale = says(
        sales.date,
        f"{frequency} periods missing before this run's date",
        behind or 0,
        dated(last, "the last, from"),
        "Bring the sales up to date, or raise `validation.max_staleness`.",
    )
    allowed = dataset.validation.max_staleness
    allowed = _STALE_AFTER[frequency] if allowed is None else allowed
    usual = {"column": "against_usual", "min_value": 0.5, "max_value": 1.8}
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
        Check("volume", "last_period", BETWEEN, usual, volume),
        Check("vanished", "stores", BETWEEN, positive, vanished),
    ]
    if history.height >= MIN_PERIODS:
        follows = {"column": "follows_another", "min_value": 1}
        checks.append(Check("coarser_than_frequency", "periods", SUM, follows, coarser))
    if behind is not None:
        checks.append(
            Check("stale", "last_period", BETWEEN, {"column": "periods_behind", "max_value": allowed}, stale)
        )
    return {"periods": history, "last_period": last, "stores": stores}, checks


def _against_usual(dataset: Dataset, history: pl.DataFrame) -> float:
    """Return the last period's units divided by the usual, or 1 if the difference could be chance.

    The usual is the median of comparable recent periods, or the same period last year if that is closer.
    """
    units, year = history["units"].to_numpy(), SPANS[dataset.frequency].year
    earlier = units[comparable_periods(dataset, len(units))]
    usual = [np.median(earlier) if len(earlier) >= MIN_PERIODS else 0, *units[-1 - year : -year]]
    # A handful of units can halve or double by chance.
    if abs(units[-1] - usual[0]) < 4 * np.sqrt(usual[0]) or not usual[0]:
        return 1.0
    return float(min((units[-1] / one for one in usual if one), key=lambda ratio: abs(np.log(ratio + 1e-9))))
