"""Find which discount pays, by a run's fitted responses. Nothing is trained or published."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from difflib import get_close_matches

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import DISCOUNT
from shelfcast.artifacts.money import load_prices
from shelfcast.artifacts.ordering import period_edges
from shelfcast.artifacts.overriding import future_labels
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import history_length, load_hierarchy, load_panel, load_series
from shelfcast.artifacts.structure import load_responses
from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.errors import UserError, suggest
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.core.periods import label_text
from shelfcast.decide.clearance import Stock
from shelfcast.decide.discounts import Shelf, deepest_sold, depths_to_try, discount_curve, judged_by
from shelfcast.decide.launches import shelf_keys
from shelfcast.decide.money import Prices
from shelfcast.decide.ranges import item_codes
from shelfcast.engine.manifest import seal
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run, progress
from shelfcast.forecast.structural.terms import lookback, week_of
from shelfcast.results.tables import with_cutoff
from shelfcast.store import Store, layout
from shelfcast.store.publishing import Publication


@dataclass(frozen=True)
class Question:
    items: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by key or attribute; none for all
    start: str | None = None
    end: str | None = None
    flags: Sequence[str] = ()
    stock: float | None = None
    stock_each: float | None = None
    salvage: float = 0
    depth: float | None = None  # one to try besides the usual ones, if the sales have seen as deep a one


def which_discount(run: Run, question: Question, store: Store) -> Publication:
    """The curve of any finished run, kept in the `store`."""
    started, dataset = time.perf_counter(), run.dataset
    if not dataset.drivers.price:
        raise UserError(f"The run of {run.cutoff} has no price to cut. Name `drivers.price`, and run again.")
    steps, stock, named = _steps(run, question), _stock(question), _named(run, question.items)
    shelves, own, of_category = [], list[Floats](), list[Floats]()
    store_keys, category, _ = shelf_keys(dataset)
    for part in series_partitions(run):
        series, bottom = load_series(part), load_hierarchy(part).bottom
        if not len(rows := np.flatnonzero(_among(series, named, category))):
            continue
        _check_flags(part, question.flags)
        of_category.append(deepest_sold(load_panel(part).take(bottom.start + rows)))
        own.append(of_category[-1][_among(series, named, dataset.keys)[rows]])
        if len(rows := np.flatnonzero(_among(series, named, [*store_keys, *category]))):
            shelves.append(_shelf(part, rows, _among(series, named, dataset.keys)[rows], steps))
    if not (count := sum(int(one.chosen.sum()) for one in shelves)):
        raise UserError(
            "None of these series has both a price and a forecast of sales on those dates. They may have "
            "retired or ended. Choose other items or dates."
        )
    warnings = []
    if not (depths := depths_to_try(np.concatenate(own))):
        depths = depths_to_try(np.concatenate(of_category))
        warnings.append("These items have not sold at a discount, so the depths are those of their category.")
    if not depths:
        raise UserError(
            "Neither these items nor their category have sold at a discount more than once, so there is no "
            "evidence for any depth. `shelfcast what-if` can still guess at a price."
        )
    if question.depth and question.depth <= depths[-1]:
        depths = sorted({*depths, question.depth})
    curve = discount_curve(shelves, steps, depths, question.flags, stock)
    if shelves[0].prices.cost is not None and not curve["margin"].count():
        warnings.append("Some series that the discount moves have no price or no cost, so it has no margin.")
    if not stock and steps[-week_of(shelves[0].panel.spans) :].any():
        warnings.append("The dip after the discount lies past the horizon, and is not counted in full.")
    for warning in warnings:
        progress.warning("warning: %s", warning)
    summary = {"series": count, "periods": int(steps.sum()), "by": judged_by(curve), "warnings": warnings}
    dates = np.array(future_labels(run))[steps].tolist()
    summary["question"] = asdict(question) | {"start": dates[0], "end": dates[-1]}
    files = {DISCOUNT.table.of("discounts"): with_cutoff(run, curve)}
    answer = Run(dataset, run.cutoff, layout.new_id(), store, "discounts", run.connections)
    answer.save(DISCOUNT, Output(f"{len(depths)} depths for {count:,} series", files, summary), started)
    return seal(answer, DISCOUNT, base=run.id)


def _named(run: Run, items: Mapping[str, Sequence[str]]) -> pl.DataFrame:
    """The series that have one of the given values in each key or attribute."""
    found = series = run.read(INGEST.series)
    for name, values in items.items():
        if name not in series.columns:
            others = suggest(name, series.columns) if series.width else "These sales are a single series."
            raise UserError(f"There is no key or attribute {name!r}. {others}")
        known = series[name].cast(pl.String).drop_nulls().unique().sort().to_list()
        if unknown := sorted({*values} - {*known}):
            near = ", ".join(map(repr, get_close_matches(unknown[0], known) or known[:3]))
            raise UserError(f"There is no {name} {unknown[0]!r} in the sales. It may be spelt like {near}.")
        found = found.filter(found[name].cast(pl.String).is_in(list(values)))
    if not found.height:
        raise UserError(f"No series has all of {dict(items)}. Leave one of them out.")
    return found


def _among(series: pl.DataFrame, named: pl.DataFrame, keys: Sequence[str]) -> Flags:
    """Which of the `series` share those `keys` with one that is `named`."""
    return positions(series, named.select(keys).unique() if keys else named, keys) >= 0


def _steps(run: Run, question: Question) -> Flags:
    """The periods that hold the dates from `start` to `end`."""
    edges, horizon = period_edges(run)[history_length(run) :], run.dataset.horizon
    ends = [0, horizon - 1]
    for number, text in enumerate((question.start, question.end)):
        if text is None:
            continue
        try:
            moment = np.datetime64(datetime.fromisoformat(text.strip()).replace(tzinfo=None))
        except ValueError:
            raise UserError(f"{text!r} is not a date. Write it as 2024-03-25.") from None
        if not edges[0] <= moment < edges[-1]:
            first, last = (
                label_text(one, run.dataset.frequency)
                for one in (edges[0], edges[-1] - np.timedelta64(1, "m"))
            )
            raise UserError(f"{text} is outside the horizon. Choose dates from {first} to {last}.")
        if number and ":" not in text:  # a last day counts with all its hours
            moment += np.timedelta64(24 * 60 - 1, "m")
        ends[number] = int(np.searchsorted(edges, moment, "right")) - 1
    if ends[0] > ends[1]:
        raise UserError(f"The start {question.start} is after the end {question.end}. Swap them.")
    return (ends[0] <= np.arange(horizon)) & (np.arange(horizon) <= ends[1])


def _stock(question: Question) -> Stock | None:
    given = [one for one in (question.stock, question.stock_each) if one is not None]
    if len(given) > 1:
        raise UserError("Give the stock either in all or for each series, and not both.")
    if not 0 <= question.salvage < math.inf:
        raise UserError(f"The salvage value is {question.salvage:g}. Give an amount of 0 or more.")
    if not given:
        if question.salvage:
            raise UserError("A salvage value is for stock that is left over. Give the stock too.")
        return None
    if not 0 < given[0] < math.inf:
        raise UserError(f"The stock is {given[0]:g}. Give a number of units above 0.")
    return Stock(given[0], question.stock is None, question.salvage)


def _check_flags(part: Partition, flags: Sequence[str]) -> None:
    known = [name for name, one in load_responses(part).by_driver.items() if one.kind == "flag"]
    if load_responses(part).by_driver:  # or else none of its series is live
        for name in sorted({*flags} - {*known}):
            others = suggest(name, known) if known else "Name one under `drivers.known`, and run again."
            raise UserError(f"{name!r} is not a promotion flag of this run. {others}")


def _shelf(part: Partition, rows: Indices, chosen: Flags, steps: Flags) -> Shelf:
    """The `rows` are among the partition's series with a history."""
    dataset, outlook, panel = part.run.dataset, final_outlook(part), load_panel(part)
    series, nodes = (
        key_columns(load_series(part), dataset.keys)[rows],
        load_hierarchy(part).bottom.start + rows,
    )
    at, prices = positions(series, outlook.series, dataset.keys), load_prices(part)
    forecast = outlook.predictive.take(outlook.hierarchy.bottom.start + at)
    assert prices.price is not None and panel.price
    priced = np.isfinite(panel.known[panel.price].values[nodes, panel.length :][:, steps]).all(1)
    return Shelf(
        panel.since(max(panel.length - lookback(panel.spans), 0)).take(nodes),
        load_responses(part).take(nodes),
        item_codes(series, shelf_keys(dataset)[2]),
        chosen & priced & forecast.mean[:, steps].any(1),
        forecast.mean.astype(np.float64),
        forecast.variance,
        forecast.counts,
        Prices(prices.price[at], None if prices.cost is None else prices.cost[at]),
    )
