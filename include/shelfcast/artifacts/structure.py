"""Store and load what the structural model found in a partition."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_STRUCTURE, WINDOW
from shelfcast.artifacts.forecasts import read_window
from shelfcast.artifacts.from_page import load_corrections
from shelfcast.artifacts.partitions import classes_in, overview, shared_partition
from shelfcast.artifacts.series import (
    backtest_origins,
    cluster_count,
    load_clusters,
    load_dates,
    load_hierarchy,
    load_links,
    load_panel,
    load_segments,
    load_stated,
)
from shelfcast.artifacts.windows import load_forecast_share
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.panel import OneOffs, Panel, Structure
from shelfcast.decide.corrections import real_demand
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, once
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.drivers import Kind, Response
from shelfcast.forecast.structural.origins import Nodes, structural_nodes
from shelfcast.forecast.structural.plan import Responses
from shelfcast.forecast.structural.rivals import Rivals
from shelfcast.forecast.training.fitting import with_relatives
from shelfcast.forecast.uncertainty.variance import Baseline


@once
def load_structure(part: Partition) -> Structure:
    """The structural model's forecasts at all origins."""
    summary = part.summary(PART_STRUCTURE)
    forecasts, one_offs = part.read(PART_STRUCTURE.forecasts), part.read(PART_STRUCTURE.one_offs)
    return structure_from(forecasts, one_offs, summary["origins"], summary["fitted"])


def structure_frame(structure: Structure) -> pl.DataFrame:
    columns = {"mean": structure.means, "level": structure.base_rates, "price": structure.price_factors}
    return pl.DataFrame({name: one.reshape(len(one), -1) for name, one in columns.items() if one is not None})


def one_offs_frame(by_origin: dict[int, OneOffs]) -> pl.DataFrame:
    return pl.concat(pl.DataFrame(vars(one)).with_columns(origin=origin) for origin, one in by_origin.items())


def structure_from(
    frame: pl.DataFrame, one_offs: pl.DataFrame, origins: Sequence[int], fitted: Sequence[int]
) -> Structure:
    means, base_rates = frame["mean"].to_numpy(), frame["level"].to_numpy()
    by_origin = {
        origin: OneOffs(*(column.to_numpy() for column in one_offs.filter(origin=origin).drop("origin")))
        for origin in fitted
    }
    priced = frame["price"].to_numpy().reshape(*base_rates.shape, -1) if "price" in frame else None
    return Structure(np.array(origins), means.reshape(*base_rates.shape, -1), base_rates, by_origin, priced)


@once
def load_model_panel(part: Partition) -> Panel:
    return replace(load_panel(part), structure=load_structure(part)).without_planned_prices()


@once
def load_pooled_panel(part: Partition) -> Panel:
    run, clusters = part.run, load_clusters(part) if cluster_count(part.run) else None
    grouped_by = overview(run)["grouped_by"]
    return with_relatives(load_model_panel(part), load_hierarchy(part), clusters, grouped_by, run.dataset)


def load_price_factors(part: Partition) -> list[Floats]:
    """For each window, nodes x horizon: by how much its prices multiply the sales at the usual ones."""
    numbers = range(len(backtest_origins(part.run)))
    if not part.run.dataset.drivers.price:
        shape = load_hierarchy(part).nodes.height, part.run.dataset.horizon
        return [np.ones(shape, np.float32) for _ in numbers]
    return [read_window(part, PART_STRUCTURE.price_factors, number) for number in numbers]


def load_nodes(part: Partition, first: int) -> Nodes:
    """The nodes as the structural model takes them, for origins from the `first` on."""
    run, live = part.run, load_segments(part) != DORMANT
    in_run = overview(run)["nodes"], int(run.read(classes_in(part.source).live)["nodes"][first - 1])
    nodes = structural_nodes(load_hierarchy(part), live, run.dataset, load_stated(run), in_run)
    if (corrections := load_corrections(run)) is None:
        return nodes
    return replace(nodes, real=real_demand(nodes.hierarchy.nodes, corrections, load_dates(run)))


@once
def load_zeros(part: Partition, number: int) -> Flags:
    """Nodes x horizon: where nothing can sell in a window, whatever a model says."""
    own = part.read(PART_STRUCTURE.zeros, [f"{WINDOW}{number}"]).to_series().to_numpy()
    if part.is_shared or not (shared := shared_partition(part.run)):
        return own
    return with_shared_closures(part, own, load_zeros(shared, number))


def with_shared_closures(part: Partition, own: Flags, shared: Flags) -> Flags:
    """Mark a series as closed wherever a shared node above it is.

    A slow seller's own sales cannot show that its shop is closed on Sundays, but the shop's total can.
    """
    links, bottom, found = load_links(part), load_hierarchy(part).bottom, own.copy()
    if links and shared.any():
        found[bottom] |= links.summing.T @ shared > 0
    return found


def load_open_shares(part: Partition) -> list[Floats]:
    """For each window, the factors by which every model's forecast is multiplied."""
    count = len(backtest_origins(part.run))
    return [load_forecast_share(part, number) * ~load_zeros(part, number) for number in range(count)]


@once
def load_baselines(part: Partition) -> list[Baseline]:
    """The structural forecast and its spread in each window, from which the quantiles are built."""
    files = PART_STRUCTURE.means, PART_STRUCTURE.dispersions, PART_STRUCTURE.shapes
    return [
        Baseline(mean * share, dispersion, shapes)
        for share, mean, dispersion, shapes in zip(
            load_open_shares(part), *map(part.read, files), strict=True
        )
    ]


def load_undriven(part: Partition) -> Floats:
    """The structural forecast at the cutoff, before any driver's effect."""
    factors = [
        one for one in part.read(PART_STRUCTURE.factors) if not one.name.startswith(("driver:", "rivals"))
    ]
    if not factors:
        return np.zeros(1)
    return math.prod(
        (one.to_numpy() for one in factors),
        start=~part.read(PART_STRUCTURE.zeros, ["silent"])["silent"].to_numpy(),
    )


def event_factors(part: Partition) -> Floats:
    """Nodes x horizon: by how much all events together move the forecast at the cutoff."""
    factors = part.read(PART_STRUCTURE.factors)
    events = (one.to_numpy() for one in factors if one.name.startswith("event:"))
    return math.prod(
        events, start=np.ones((load_hierarchy(part).nodes.height, part.run.dataset.horizon), np.float32)
    )


def response_files(responses: Responses) -> Files:
    columns = {
        f"{field}:{response.kind}:{name}": values.T
        for name, response in responses.by_driver.items()
        for field, values in vars(response).items()
        if field != "kind" and values.size
    }
    return {PART_STRUCTURE.responses: pl.DataFrame(columns), PART_STRUCTURE.rivals: responses.rivals.pairs}


def load_responses(part: Partition) -> Responses:
    """As of the cutoff. There are none without known drivers, or without a live node."""
    stored, found = part.read(PART_STRUCTURE.responses), dict[str, Response]()
    for column in stored:
        field, kind, name = column.name.split(":", 2)
        empty = Response(cast(Kind, kind), *np.ones((6, 0, stored.height), np.float32))
        stated: dict[str, Any] = {field: column.to_numpy().T}
        found[name] = replace(found.get(name, empty), **stated)
    return Responses(found, Rivals(part.read(PART_STRUCTURE.rivals)))
