"""Each line's stock and open orders, as deliveries to its shelf, and the alerts about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Indices
from shelfcast.core.catalog import WHERE
from shelfcast.core.config.orders import AMOUNTS
from shelfcast.core.hierarchy import matching
from shelfcast.data.prepare.planner.supply import NAMELESS, UNREADABLE
from shelfcast.data.read.values.dates import INSTANT
from shelfcast.decide.orders.alerts import alert_rows
from shelfcast.decide.orders.clock import NEVER, Clock, Cycles, expiry, timings
from shelfcast.decide.orders.terms import PERISHES, PLACE

LINE = "_line"
DELIVERY = {LINE: pl.Int64, "arrives": pl.Int64, "expires": pl.Int64, "units": pl.Float64}
_ON_HAND, _KNOWN = pl.col("on_hand"), pl.col(LINE).is_not_null()


@dataclass(frozen=True)
class Count:
    """What the files say of one place."""

    lots: pl.DataFrame | None
    incoming: pl.DataFrame | None
    waits: bool  # whether unmet demand waits
    omits_empty: bool = False  # whether the export leaves out what has no stock

    @property
    def counted(self) -> bool:
        return self.lots is not None and "on_hand" in self.lots


def with_stock(
    series: pl.DataFrame, lines: pl.DataFrame, live: Flags, new: Flags, count: Count, clock: Clock
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Returns the `lines` with their stock, their deliveries, and the alerts.

    `series` has the lines' keys, and `new` flags the launches. `on_hand` is null where it is unknown. `owed`
    is what is spoken for, and `undated` is on order without a date, or `overdue`. `waiting` is the most
    unserved demand that may wait: none, or any amount. What is on hand is a delivery at time 0.
    """
    amounts = dict.fromkeys(AMOUNTS, pl.Float64)
    lots = _by_line(count.lots, series, live, clock, "expires", amounts)
    due = _by_line(count.incoming, series, live, clock, "date", {"quantity": pl.Float64})
    lines, units = lines.with_columns(_dates(lines, clock)), pl.col("quantity").clip(0)
    due = due.with_columns(units, _given_up_after=lines["_given_up_after"].gather(due[LINE]))
    # A late order is still expected, until the time has passed in which a new one could have replaced it.
    late, dead = pl.col("_time") < 0, pl.col("_time") < -pl.col("_given_up_after")
    lots = lots.with_columns(pl.col("reserved", "on_order").clip(0), _time=pl.col("_time") + clock.tick)
    if clock.tick == 1:  # a date without a time includes that whole day
        lots = lots.with_columns(pl.col("_time") + 23 * (pl.col("expires").dt.hour() == 0))
    lots = lots.with_columns(pl.col("_time").fill_null(lines["_expires"].gather(lots[LINE])))
    expired = (pl.col("_time") <= 0) & (_ON_HAND > 0)

    of_lots = lots.group_by(LINE).agg(
        pl.sum("reserved", "on_order"),
        on_hand=pl.when(_ON_HAND.count() > 0).then(_ON_HAND.sum()),
        _fresh=_ON_HAND.filter(~expired).clip(0).sum(),
        _minus=-_ON_HAND.clip(upper_bound=0).sum(),
        _garbled=pl.any(UNREADABLE),
        alert_source=pl.first(WHERE),
    )
    of_due = due.group_by(LINE).agg(
        _listed=units.sum(),
        _dated=units.filter(~late).sum(),
        _dead=units.filter(dead).sum(),
        overdue=units.filter(late, ~dead).sum(),
        _garbled_due=pl.any(UNREADABLE),
    )
    lines = lines.with_row_index(LINE).cast({LINE: pl.Int64})
    for summed in (of_lots, of_due):
        lines = lines.join(summed, LINE, "left", maintain_order="left")
    sums = "reserved", "on_order", "_fresh", "_minus", "_listed", "_dated", "_dead", "overdue"
    garbled = pl.any_horizontal(pl.col("_garbled", "_garbled_due").fill_null(False))
    # A launch has no stock yet. But a file without any count has failed, and so has a store's part of it.
    omitted = (_ON_HAND.count().over(PLACE) > 0) & count.omits_empty
    empty = ((_ON_HAND.count() > 0) & pl.Series(new)) | omitted | (not count.counted)
    lines = lines.with_columns(pl.col(sums).fill_null(0)).with_columns(
        on_hand=pl.when(~garbled).then(pl.coalesce(_ON_HAND, pl.when(empty).then(0.0))),
        # `on_order` is the total of the open orders, which `incoming` may list one by one.
        on_order=pl.when(pl.col("on_order") >= pl.col("_listed"))
        .then(pl.col("on_order") - pl.col("_dead"))
        .otherwise(pl.max_horizontal("on_order", pl.col("_listed") - pl.col("_dead"))),
    )
    # Without a count, an order is the whole level to order up to. Only what perishes starts from nothing.
    waits = pl.lit(count.waits) | (pl.lit(not count.counted) & ~PERISHES)
    lines = lines.with_columns(
        undated=pl.col("on_order") - pl.col("_dated"),
        owed=pl.col("reserved")
        + pl.when(waits).then("_minus").otherwise(pl.min_horizontal("_minus", "_fresh")),
        waiting=pl.when(waits).then(np.inf).otherwise(0.0),
        counted=count.counted,
        placed_in_page=0.0,
    )

    on_shelf = lots.filter(_KNOWN, _ON_HAND > 0, ~expired).select(
        LINE, arrives=0, expires="_time", units=_ON_HAND
    )
    on_the_way = due.filter(_KNOWN, ~late, units > 0).select(LINE, arrives="_time", expires=None, units=units)
    deliveries = pl.concat(one.cast(pl.Schema(DELIVERY)) for one in (on_shelf, on_the_way)).sort(
        LINE, "arrives"
    )

    own = lines.with_columns(*series, _live=live)
    alerts = [
        alert_rows(own.filter("_live", _ON_HAND.is_null()), series, "unknown_stock"),
        alert_rows(own.filter(_ON_HAND < 0, pl.col("waiting") == 0), series, "negative_stock", _ON_HAND),
        alert_rows(lots.filter(_KNOWN, expired), series, "expired", _ON_HAND, pl.col("expires")),
        alert_rows(due.filter(_KNOWN, late, ~dead, units > 0), series, "overdue", units, pl.col("date")),
        alert_rows(due.filter(_KNOWN, dead, units > 0), series, "long_overdue", units, pl.col("date")),
        alert_rows(lots.filter(~pl.col("_live"), _ON_HAND != 0), series, "not_forecast", _ON_HAND),
        alert_rows(due.filter(~pl.col("_live"), units > 0), series, "not_forecast", units, pl.col("date")),
    ]
    return lines.drop("^_.*$", "alert_source"), deliveries, pl.concat(alerts)


def deliveries_to(deliveries: pl.DataFrame, rows: Indices, lines: int) -> pl.DataFrame:
    """Those of the `rows` among so many `lines`, each with its new place among the rows."""
    place = np.full(lines, -1)
    place[rows] = np.arange(len(rows))
    return (
        deliveries.with_columns(pl.Series(LINE, place[deliveries[LINE]])).filter(pl.col(LINE) >= 0).sort(LINE)
    )


def _by_line(
    rows: pl.DataFrame | None,
    series: pl.DataFrame,
    live: Flags,
    clock: Clock,
    date: str,
    amounts: dict[str, Any],
) -> pl.DataFrame:
    """Give each row its LINE, and the `_time` of its `date`. A row that fits several lines is unreadable."""
    schema: dict[str, Any] = dict(series.schema) | amounts | {date: INSTANT, WHERE: pl.String}
    schema |= dict.fromkeys((UNREADABLE, NAMELESS), pl.Boolean)
    rows = pl.concat([pl.DataFrame(schema=schema), *([] if rows is None else [rows])], how="diagonal")
    named = np.flatnonzero(~rows[NAMELESS].to_numpy())
    found = matching(rows[named], series, series.columns).tocoo()
    pairs = pl.DataFrame({"_row": named[found.row], LINE: found.col, "_live": live[found.col]})
    pairs = pairs.cast({"_row": pl.UInt32, LINE: pl.Int64}).filter(
        pl.col("_live") == pl.col("_live").any().over("_row")
    )
    rows = rows.with_row_index("_row").join(pairs, "_row", "left", maintain_order="left")
    times = pl.Series(clock.since_start(rows[date].to_numpy()))
    return rows.with_columns(
        pl.col("_live").fill_null(False),
        pl.col(UNREADABLE) | pl.col("_row").is_duplicated(),
        _time=pl.when(pl.col(date).is_not_null()).then(times),
    )


def _dates(lines: pl.DataFrame, clock: Clock) -> list[pl.Series]:
    """`_expires` is for stock without a date, which is taken to have come with the last delivery."""
    expires, given_up_after = np.full(lines.height, NEVER), np.zeros(lines.height, np.int64)
    for timing, rows in timings(lines):
        cycles = Cycles.of(clock, timing, 2)
        first, following = cycles.arrives
        expires[rows] = expiry(clock, timing, first % (following - first) - (following - first))
        given_up_after[rows] = following - cycles.placed[0]
    return [pl.Series("_expires", expires), pl.Series("_given_up_after", given_up_after)]
