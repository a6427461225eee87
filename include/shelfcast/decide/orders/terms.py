"""Give each line its terms, from the rows that state them and from the settings."""

from typing import get_args

import numpy as np
import polars as pl

from shelfcast.core.config.orders import (
    DAYS,
    LEAD_TIME,
    SHELF_LIFE,
    SUPPLIER,
    TERMS,
    USUAL_SERVICE,
    WAREHOUSE,
    Supply,
)
from shelfcast.core.config.sources import Frequency, Weekday
from shelfcast.core.hierarchy import matching
from shelfcast.data.prepare.planner.terms import ASSIGNED

POOL = "pool"  # a column of the lines: the warehouse's line that feeds each, or null
PLACE = "place"  # another: a number for the store or warehouse that the order is delivered to
PERISHES = pl.sum_horizontal(SHELF_LIFE) > 0
# Goods that keep for more cycles than this are not simulated until they expire, which would take too long.
LONGEST_LIFE = 14


def line_terms(
    described: pl.DataFrame,
    rows: pl.DataFrame | None,
    settings: Supply,
    frequency: Frequency,
    inherited: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """The supplier, the warehouse and the terms of each of the `described` lines: their keys and attributes.

    Each comes from the row that states it for the fewest lines, or else from the settings, or else from
    `inherited`. `service_level` is null where the costs decide the order.
    """
    count = described.height
    described = described.with_columns(
        pl.repeat(None, count, dtype=pl.String).alias(name) for name in ASSIGNED if name not in described
    )
    terms = pl.DataFrame({name: pl.repeat(None, count, dtype=pl.Float64, eager=True) for name in TERMS})
    if rows is not None:
        for name, stated in ASSIGNED.items():  # first, since other rows choose by them
            found = _most_particular(rows, described, [stated])[stated]
            described = described.with_columns(found.fill_null(described[name]).alias(name))
        terms = _most_particular(rows, described, list(TERMS))
    usual = {name: getattr(settings, name) for name in TERMS}
    usual["order_days"] = sum(1 << get_args(Weekday).index(day) for day in set(settings.order_days))
    usual["pack_size"] = None if settings.pack_size == 1 else settings.pack_size
    for span in (LEAD_TIME, SHELF_LIFE):
        usual |= {name: usual[name] or 0 for name in span if any(usual[one] for one in span)}
    last = dict.fromkeys((*LEAD_TIME, *SHELF_LIFE, "min_order"), 0.0) | {"pack_size": 1.0}
    terms = terms.with_columns(
        *(
            pl.coalesce(
                name,
                pl.lit(one, pl.Float64),
                None if inherited is None else inherited.get_column(name, default=None),
                last.get(name),
            )
            for name, one in usual.items()
        ),
        *described.select(SUPPLIER, WAREHOUSE),
        review_period=settings.review_period,
    )
    margin = pl.col("margin")  # negative where it is a share of the selling price
    terms = terms.with_columns(
        margin=pl.when(margin < 0).then(-margin / (1 + margin) * pl.col("cost")).otherwise(margin)
    )
    terms = terms.with_columns(pl.coalesce("shortage_cost", "margin"))
    # Waste can stand in for a holding cost only where it is near.
    cycles = (pl.col("shelf_life") + pl.col("shelf_life_days") / DAYS[frequency]) / settings.review_period
    spoils = PERISHES & (cycles <= LONGEST_LIFE) & pl.col("cost").is_not_null()
    left_over = pl.col("holding_cost").is_not_null() | spoils
    by_cost = left_over & pl.col("shortage_cost").is_not_null()
    return terms.with_columns(pl.coalesce("service_level", pl.when(~by_cost).then(USUAL_SERVICE)))


def _most_particular(rows: pl.DataFrame, described: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    rows = rows.filter(pl.any_horizontal(pl.col(columns).is_not_null()))
    choosing = [one for one in rows.columns if one not in (*TERMS, *ASSIGNED.values()) and rows[one].count()]
    described = described.with_columns(
        pl.lit(None, pl.String).alias(one) for one in choosing if one not in described
    )
    members = matching(rows, described, choosing)
    pairs = members.tocoo()
    named = rows.select(pl.sum_horizontal(0, *(rows[one].is_not_null() for one in choosing)))
    # Of two rows for as many lines, the one that names more wins, and then the later one.
    detail = np.broadcast_to(named.to_series().to_numpy(), rows.height)
    order = np.lexsort((pairs.row, detail[pairs.row], -members.getnnz(1)[pairs.row]))[::-1]
    row, line, found = pairs.row[order], pairs.col[order], []
    for column in columns:
        states = rows[column].is_not_null().to_numpy()[row]
        lines, first = np.unique(line[states], return_index=True)
        chosen = pl.repeat(None, described.height, dtype=pl.Int64, eager=True).scatter(
            lines, row[states][first]
        )
        found.append(rows[column].gather(chosen))
    return pl.DataFrame(found)
