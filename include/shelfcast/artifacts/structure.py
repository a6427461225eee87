"""Store and load what the structural model found in a partition."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_STRUCTURE, WINDOW
from shelfcast.artifacts.partitions import classes_in, overview, shared_partition
from shelfcast.artifacts.series import (
    backtest_origins,
    cluster_count,
    load_clusters,
    load_hierarchy,
    load_links,
    load_panel,
    load_segments,
)
from shelfcast.artifacts.windows import load_forecast_share
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.panel import OneOffs, Panel, Structure
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import once
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.drivers import Response
from shelfcast.forecast.structural.origins import Nodes, structural_nodes
from shelfcast.forecast.training.fitting import with_relatives
from shelfcast.forecast.uncertainty.variance import Baseline


@once
def load_structure(part: Partition) -> Structure | None:
    """The structural model's forecasts at all origins, if it made any."""
    if not (summary := part.summary(PART_STRUCTURE))["origins"]:
        return None
    forecasts, one_offs = part.read(PART_STRUCTURE.forecasts), part.read(PART_STRUCTURE.one_offs)
    return structure_from(forecasts, one_offs, summary["origins"], summary["fitted"])


def structure_frame(structure: Structure) -> pl.DataFrame:
    return pl.DataFrame(
        {"mean": structure.means.reshape(len(structure.means), -1), "level": structure.base_rates}
    )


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
    return Structure(np.array(origins), means.reshape(*base_rates.shape, -1), base_rates, by_origin)


def load_structured_panel(part: Partition) -> Panel:
    return replace(load_panel(part), structure=load_structure(part))


@once
def load_pooled_panel(part: Partition) -> Panel:
    return pooled(part, load_structured_panel(part))


def pooled(part: Partition, panel: Panel) -> Panel:
    run, clusters = part.run, load_clusters(part) if cluster_count(part.run) else None
    return with_relatives(panel, load_hierarchy(part), clusters, overview(run)["grouped_by"], run.dataset)


def load_nodes(part: Partition, first: int) -> Nodes:
    """The nodes as the structural model takes them, for origins from the `first` on."""
    run, live = part.run, load_segments(part) != DORMANT
    in_run = overview(run)["nodes"], int(run.read(classes_in(part.source).live)["nodes"][first - 1])
    return structural_nodes(load_hierarchy(part), live, run.dataset, in_run)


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


def event_factors(part: Partition) -> Floats:
    """Nodes x horizon: by how much all events together move the forecast at the cutoff."""
    factors = part.read(PART_STRUCTURE.factors)
    events = (one.to_numpy() for one in factors if one.name.startswith("event:"))
    return math.prod(
        events, start=np.ones((load_hierarchy(part).nodes.height, part.run.dataset.horizon), np.float32)
    )


def responses_frame(responses: Mapping[str, Response]) -> pl.DataFrame:
    return pl.DataFrame(
        {
            f"{field}:{name}": values.T
            for name, response in responses.items()
            for field, values in asdict(response).items()
            if values.size
        }
    )


def load_responses(part: Partition) -> dict[str, Response]:
    """How each node answers to each known driver, as of the cutoff."""
    if not part.has(PART_STRUCTURE.responses):
        return {}
    stored = part.read(PART_STRUCTURE.responses)
    fields: dict[str, dict[str, Floats]] = {}
    for column in stored:
        field, _, name = column.name.partition(":")
        fields.setdefault(name, {"labels": np.ones((0, stored.height), np.float32)})[field] = (
            column.to_numpy().T
        )
    return {name: Response(**own) for name, own in fields.items()}
