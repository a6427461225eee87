"""Build the bottom panel of a partition from its sums."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags
from shelfcast.core.config import Dataset
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.codes import decoded
from shelfcast.data.prepare.drivers.doubts import Doubts
from shelfcast.data.prepare.drivers.fill import fill_driver
from shelfcast.data.prepare.drivers.treatment import (
    Treatment,
    choose_treatment,
    filled_drivers,
    gather_evidence,
)
from shelfcast.data.prepare.feed.faults import find_faults, set_aside
from shelfcast.data.prepare.feed.groups import group_totals
from shelfcast.data.prepare.roster import Roster, roster_rows
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.stream import Stream
from shelfcast.data.prepare.summaries import period_sums
from shelfcast.data.prepare.sums import Sums, sum_rows


@dataclass(frozen=True)
class Built:
    series: pl.DataFrame
    bottom: Panel
    open_: Flags
    prices: pl.DataFrame | None
    periods: pl.DataFrame  # the `period_sums`
    doubts: dict[str, Doubts]  # by driver


def build_whole(stream: Stream) -> tuple[Built, pl.DataFrame]:
    """Build all series as one partition, straight from the sources. Returns the faults of the feed too."""
    dataset, layout = stream.sources.dataset, stream.layout
    roster = Roster(decoded(roster_rows(stream.named, dataset.keys)))
    sums, open_ = sum_rows(dataset, layout, roster, stream.lines(), stream.tables()), stream.open_
    treatments = {}
    for name in filled_drivers(dataset):
        evidence = gather_evidence(name, dataset, layout, roster, sums, open_, alone=True)
        treatments[name] = choose_treatment(name, [evidence], layout, open_, {})
    totals = ([one] for one in group_totals(dataset, layout, roster, sums))
    faults = find_faults(dataset, layout, totals, open_)
    return build_bottom(dataset, layout, roster, sums, open_, treatments, faults), faults


def build_bottom(
    dataset: Dataset,
    layout: RunShape,
    roster: Roster,
    sums: Sums,
    open_: Flags,
    treatments: Mapping[str, Treatment],
    faults: pl.DataFrame,
) -> Built:
    """Apply the dataset's rules and fill the drivers' gaps. The matrices of `sums` are changed in place."""
    roles, rules, length, first = dataset.drivers, dataset.rules, layout.length, layout.first
    sales, start = np.maximum(sums.quantity, 0, out=sums.quantity), sums.present.argmax(1)
    if rules.starts_at == "first_sale":
        start = np.maximum(start, (sales > 0).argmax(1))
    demand = np.where((np.arange(length) >= start[:, None]) & open_, sales, np.float32("nan"))
    if roles.in_stock:
        out_of_stock = sums.drivers.pop(roles.in_stock)[:, :length] < 1
        demand[out_of_stock & (rules.out_of_stock == "mask")] = np.nan
    periods, unknown = (
        period_sums(sales, sums.present, first),
        set_aside(faults, roster.series, dataset.keys, layout.instants[:length]),
    )
    demand[unknown], sales[unknown] = np.nan, 0
    if sums.revenue is not None:
        sums.revenue[unknown] = 0
    filled = {
        name: fill_driver(name, treatments[name], dataset, layout, roster, sums, open_)
        for name in sums.drivers
    }
    bottom = Panel(
        frequency=dataset.frequency,
        dates=layout.instants,
        start=start,
        sales=sales,
        demand=demand,
        revenue=sums.revenue,
        known={name: filled[name].feature for name in roles.ahead},
        past={name: filled[name].feature for name in roles.past},
        static=roster.static,
        price=roles.price,
        fiscal=dataset.fiscal_periods,
    )
    return Built(
        series=roster.series,
        bottom=bottom.since(first) if first else bottom,
        open_=open_[first:],
        prices=filled[roles.price].prices if roles.price else None,
        periods=periods,
        doubts={name: one.doubts for name, one in filled.items()},
    )
