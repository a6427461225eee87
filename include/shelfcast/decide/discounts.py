"""What a category sells and earns at each depth of a discount on some of its series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.panel import Panel
from shelfcast.decide.clearance import Stock, sell_through
from shelfcast.decide.money import UNITS, Prices
from shelfcast.decide.ranges import deviations, half_widths
from shelfcast.forecast.structural.drivers import scaled
from shelfcast.forecast.structural.plan import Responses
from shelfcast.forecast.structural.terms import against_held

_STEP = 5  # percent between the depths that are tried
_LEAST = 2  # percent; a smaller cut is rounding


@dataclass(frozen=True)
class Shelf:
    """A partition's share of the chosen series and of their category. Arrays have a row for each series."""

    panel: Panel
    responses: Responses
    items: np.ndarray  # their `item_codes`
    chosen: Flags
    mean: Floats  # as published
    variance: Floats
    counts: Flags  # whether it sells whole units
    prices: Prices

    @cached_property
    def undiscounted(self) -> Floats:
        """The planned prices without the discounts that the plan has."""
        assert self.panel.price
        future = slice(self.panel.length, None)
        return self.panel.known[self.panel.price].values[:, future] / (1 - depths_of(self.panel)[:, future])

    @cached_property
    def published(self) -> Floats:
        return self.responses.effects(self.panel).total


@dataclass(frozen=True)
class _Offered:
    """A shelf at one depth."""

    panel: Panel
    mean: Floats
    prices: Prices


def depths_of(panel: Panel) -> Floats:
    """Series x dates: the share by which the price lies below the regular one."""
    assert panel.price
    log_price = scaled(panel.known[panel.price].values, True)
    return -np.expm1(np.minimum(against_held(log_price, panel.length, panel.spans), 0)).T


def deepest_sold(panel: Panel) -> Floats:
    """Series x 2: the two deepest discounts at which each has sold."""
    depths = depths_of(panel)[:, : panel.length] * (panel.sales > 0)
    return np.sort(depths, 1)[:, -2:]


def depths_to_try(deepest: Floats) -> list[float]:
    """From 0 to the deepest that was seen twice, since a price seen once may be a slip of the hand."""
    seen = np.sort(np.append(deepest, [0, 0]))[-2]
    limit = int(100 * seen + 0.05)
    return [one / 100 for one in (*range(0, limit, _STEP), limit)] if limit >= _LEAST else []


def discount_curve(
    shelves: Sequence[Shelf], steps: Flags, depths: Sequence[float], flags: Sequence[str], stock: Stock | None
) -> pl.DataFrame:
    """A row for each of the `depths`, of which the first is 0. The `flags` are on at the others.

    A measure of money is null if it would leave out a series that the discount moves.
    """
    plain, rows = [_offer(one, steps, 0, flags) for one in shelves], []
    unknown = set[str]()
    for depth in depths:
        offers = [_offer(one, steps, depth, flags) for one in shelves] if depth else plain
        totals, stakes = _outcome(shelves, offers, steps, stock)
        errors = []
        for shelf, before, after, own in zip(shelves, plain, offers, stakes, strict=True):
            errors.append(deviations(shelf.responses.shifts(before.panel, after.panel), shelf.items, own))
            moved = (after.mean != before.mean) | (shelf.chosen[:, None] & steps & (after.mean > 0))
            unknown |= {name for name, one in after.prices.per_unit.items() if np.isnan(one[moved]).any()}
        rows.append(
            {"depth": depth} | totals | {f"_{name}": one for name, one in half_widths(errors).items()}
        )
    table, columns = pl.DataFrame(rows), list[pl.Expr]()
    for name in (UNITS, "revenue", "margin", "earnings"):
        value, width = pl.col(name), pl.col(f"_{name}")
        if name in unknown or name not in table:
            value = width = pl.lit(None, pl.Float64)
        gain, uplift = value - value.first(), "uplift" if name == UNITS else f"{name}_uplift"
        columns += [value.alias("mean" if name == UNITS else name), gain.alias(uplift)]
        columns += [(gain - width).alias(f"{uplift}_low"), (gain + width).alias(f"{uplift}_high")]
    left = pl.col("left_over") if stock else pl.lit(None, pl.Float64)
    table = table.select("depth", *columns, left_over=left)
    return table.with_columns(best=pl.int_range(pl.len()) == pl.col(judged_by(table)).arg_max())


def judged_by(curve: pl.DataFrame) -> str:
    """The column in which the best depth has the most."""
    return next(name for name in ("earnings", "margin", "revenue", "mean") if curve[name].count())


def _offer(shelf: Shelf, steps: Flags, depth: float, flags: Sequence[str]) -> _Offered:
    panel, cells = shelf.panel, shelf.chosen[:, None] & steps
    assert panel.price and shelf.prices.price is not None
    known, price = dict(panel.known), shelf.undiscounted * (1 - depth)
    for name, stated in (dict.fromkeys(flags, np.array(depth > 0)) | {panel.price: price}).items():
        known[name] = replace(known[name], values=known[name].values.copy())
        np.copyto(known[name].values[:, panel.length :], stated, where=cells)
    panel = replace(panel, known=known)
    mean = shelf.mean * ratio(shelf.responses.effects(panel).total, shelf.published, 1)
    return _Offered(panel, mean, replace(shelf.prices, price=np.where(cells, price, shelf.prices.price)))


def _outcome(
    shelves: Sequence[Shelf], offers: Sequence[_Offered], steps: Flags, stock: Stock | None
) -> tuple[dict[str, float], list[dict[str, Floats]]]:
    """The total of each measure, and each shelf's stakes as `deviations` takes them."""
    weights = [one.prices.weights for one in offers]
    sold = slopes = [one.mean for one in offers]
    totals = dict[str, float]()
    if stock:
        sold, slopes, quantity = _cleared(shelves, offers, steps, stock)
        gone = sum(units[shelf.chosen].sum() for shelf, units in zip(shelves, sold, strict=True))
        totals = {"left_over": quantity - gone, "earnings": stock.salvage * quantity}
        for shelf, own in zip(shelves, weights, strict=True):  # the stock is paid for, so its cost is sunk
            own["earnings"] = np.where(
                shelf.chosen[:, None], own["revenue"] - stock.salvage, own.get("margin", 0)
            )
    for shelf, units, own in zip(shelves, sold, weights, strict=True):
        for name, weight in own.items():
            # Of the other series, only the change belongs to what the stock earns.
            counted = units - shelf.mean * ~shelf.chosen[:, None] if name == "earnings" else units
            totals[name] = totals.get(name, 0) + float((counted * weight).sum())
    return totals, [
        {name: slope * weight for name, weight in own.items()}
        for slope, own in zip(slopes, weights, strict=True)
    ]


def _cleared(
    shelves: Sequence[Shelf], offers: Sequence[_Offered], steps: Flags, stock: Stock
) -> tuple[list[Floats], list[Floats], float]:
    """Each shelf's sales, their derivative by log demand, and all the stock.

    The chosen series sell only in the `steps`, and only while the stock lasts.
    """
    cells = [np.ix_(one.chosen, steps) for one in shelves]
    demand = np.vstack([one.mean[own] for one, own in zip(offers, cells, strict=True)])
    mean, variance = (
        np.vstack([getattr(one, name)[own] for one, own in zip(shelves, cells, strict=True)])
        for name in ("mean", "variance")
    )
    counts = np.concatenate([one.counts[one.chosen] for one in shelves])
    ends, found = np.cumsum([one.chosen.sum() for one in shelves])[:-1], []
    for shares in sell_through(demand, mean, variance, counts, stock):
        found.append([one.mean.copy() for one in offers])
        for shelf, units, share in zip(shelves, found[-1], np.split(shares, ends), strict=True):
            units[shelf.chosen] *= share[:, None] * steps
    return found[0], found[1], stock.quantity * (len(demand) if stock.each else 1)
