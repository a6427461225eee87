"""Sum the sales of the groups in which a feed arrives, such as stores and categories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, observed_mean, row_blocks
from shelfcast.core.config import Dataset
from shelfcast.core.config.roles import only_products
from shelfcast.core.hierarchy import group_codes, grouping_matrix, key_columns
from shelfcast.core.panel import impute
from shelfcast.core.periods import SPANS
from shelfcast.data.prepare.codes import first_rows, group_count
from shelfcast.data.prepare.feed.doubt import DOUBT
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sums import Sums

_MOST_GROUPS = 2_000  # of products; no feed arrives in so many parts
_RARE = 2  # standard deviations, from which a driver's value is a rare one


@dataclass(frozen=True)
class Totals:
    """One level's groups x ticks, over the last two years and a window."""

    keys: pl.DataFrame
    units: Floats  # with the usual sales where a series is marked as out of stock
    roots: Floats  # the sum of the series' fourth roots of units, which no one series can move much
    of_new: Floats  # the units of series that had just begun
    lines: Floats
    cells: Floats  # the periods of series that have a line
    live: Floats  # the series that had begun
    marked: Floats  # the series for which a known driver has a rare value, or says that they are closed

    def to_frame(self) -> pl.DataFrame:
        arrays = (pl.Series(f"_{one.name}", getattr(self, one.name)) for one in fields(self)[1:])
        return pl.DataFrame([*self.keys, *arrays])

    @classmethod
    def added(cls, parts: Iterable[pl.DataFrame], keys: Sequence[str]) -> Self:
        """Add up the `to_frame` of every partition."""
        rows = pl.DataFrame()
        for part in parts:
            rows = pl.concat([rows, part], how="diagonal")
            codes = group_codes(rows, keys)
            summing = grouping_matrix(codes).astype(np.float32)
            sums = (summing @ rows[f"_{one.name}"].to_numpy() for one in fields(cls)[1:])
            found = cls(key_columns(rows, keys)[first_rows(codes)], *sums)
            rows = found.to_frame()
        return found


def watched_levels(dataset: Dataset, series: pl.DataFrame) -> list[list[str]]:
    """The keys of the levels to watch, coarsest first. One item, in one place, is left to the forecaster."""
    stores, items = set(dataset.store_keys), _item_keys(dataset)

    def is_watched(keys: list[str]) -> bool:
        if stores >= set(keys):
            return True
        narrow = keys == dataset.keys or (items & set(keys) and keys not in dataset.hierarchy.values())
        return not narrow and group_count(series, keys) <= _MOST_GROUPS

    found = [keys for keys in dataset.crossed_levels.values() if is_watched(keys)]
    return found if dataset.rules.sudden_changes == "unknown" else []


def is_narrow(dataset: Dataset, keys: Sequence[str]) -> bool:
    """Whether the level's groups are items, or lie in several dimensions, as a store's categories do."""
    dimensions = sum(bool(set(keys) & set(one)) for one in dataset.hierarchy.values())
    return dimensions > 1 or bool(_item_keys(dataset) & set(keys))


def may_be_stores(dataset: Dataset, keys: list[str]) -> bool:
    """Where it is unclear which dimension holds the stores, any may that is not named like products."""
    if dataset.store_keys:
        return keys == dataset.store_keys
    return any(keys == own and not only_products({name: own}) for name, own in dataset.hierarchy.items())


def _item_keys(dataset: Dataset) -> set[str]:
    return set(dataset.finest_keys) - set(dataset.store_keys)


def watched_periods(dataset: Dataset, length: int) -> slice:
    """Whole ticks, of which the last ends at the cutoff."""
    doubt = DOUBT[dataset.frequency]
    return slice(length - doubt.tick * min(length // doubt.tick, 2 * doubt.year + doubt.window), length)


def group_totals(dataset: Dataset, layout: RunShape, roster: Roster, sums: Sums) -> list[pl.DataFrame]:
    """A partition's share of the `Totals` of each watched level."""
    codes = [roster.groups(keys) for keys in layout.watched]
    if not codes:
        return []
    summing = [grouping_matrix(one).astype(np.float32).tocsc() for one in codes]
    found: list[dict[str, Floats]] = [{} for _ in codes]
    for rows in row_blocks(sums.quantity):
        members = [one[:, rows] for one in summing]
        for name, terms in _terms(dataset, sums, rows).items():
            for totals, own in zip(found, members, strict=True):
                totals[name] = totals.get(name, 0) + own @ terms
    return [
        Totals(key_columns(roster.series, keys)[first_rows(own)], **totals).to_frame()
        for keys, own, totals in zip(layout.watched, codes, found, strict=True)
    ]


def _terms(dataset: Dataset, sums: Sums, rows: slice) -> Mapping[str, Floats]:
    doubt, periods = DOUBT[dataset.frequency], watched_periods(dataset, sums.quantity.shape[1])
    units, start = np.maximum(sums.quantity[rows, periods], 0), sums.present[rows].argmax(1)[:, None]
    sold = units > 0
    if flag := dataset.drivers.in_stock:
        observed = np.where(sums.drivers[flag][rows, periods] < 1, np.nan, units)
        units = np.fmax(impute(observed, SPANS[dataset.frequency]), units)
    age, marked = np.arange(periods.start, periods.stop) - start, np.zeros(units.shape, bool)
    for name in dataset.drivers.ahead:
        values = sums.drivers[name][rows, periods]
        marked |= _is_rare(values, listed=name != dataset.drivers.price) | _means_closed(values, sold)
    terms = {
        "units": units,
        "roots": np.sqrt(np.sqrt(units)),
        "of_new": units * ((start > 0) & (age < doubt.window * doubt.tick)),
        "lines": sums.lines[rows, periods],
        "cells": sums.present[rows, periods],
        "live": age >= 0,
        "marked": marked,
    }
    return {name: one.reshape(len(one), -1, doubt.tick).sum(2, np.float32) for name, one in terms.items()}


def _is_rare(values: Floats, listed: bool) -> Flags:
    """A table may have `listed` only the periods in which a driver is on. Each value in it is then rare."""
    deviations = (values - observed_mean(values)[:, None].astype(np.float32)) ** 2
    rare = deviations > _RARE**2 * observed_mean(deviations)[:, None] + 1e-12
    return rare | (listed & (values > 0) & (np.isfinite(values).mean(1, keepdims=True) < 0.2))


def _means_closed(values: Floats, sold: Flags) -> Flags:
    """Where a flag is in a state in which the series has never sold."""
    off, on = ((values == state) & ~((values == state) & sold).any(1, keepdims=True) for state in (0, 1))
    is_flag = ((values == 0) | (values == 1) | np.isnan(values)).all(1, keepdims=True)
    return (off | on) & is_flag & sold.any(1, keepdims=True)
