"""Run the structural model on a partition, at every origin that other models learn from or forecast at."""

from dataclasses import asdict, replace

import numpy as np
import polars as pl

from shelfcast.artifacts.forecasts import (
    load_structure,
    load_zeros,
    means_frame,
    one_offs_frame,
    structure_frame,
)
from shelfcast.artifacts.jobs import tuning_origins
from shelfcast.artifacts.series import (
    backtest_origins,
    classified_in,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.hierarchy import group_codes
from shelfcast.core.panel import Panel, Structure
from shelfcast.core.threads import in_parallel
from shelfcast.engine.partition import INGESTED, Partition, overview
from shelfcast.engine.run import Output
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.drivers import Response, scaled
from shelfcast.forecast.structural.importance import units_moved
from shelfcast.forecast.structural.origins import (
    Nodes,
    Record,
    closed_by_drivers,
    passed_down,
    run_structural,
)
from shelfcast.forecast.structural.unplanned import unplanned_factor
from shelfcast.forecast.uncertainty.spread import record_spread


def fit_structure(part: Partition) -> Output:
    run, panel, bottom = part.run, load_panel(part), load_hierarchy(part).bottom
    windows = backtest_origins(run)
    wanted = sorted({*windows, *(tuning_origins(run) if run.kind == "tunings" else ())})
    record = run_structural(panel, structural_nodes(part, wanted[0]), wanted, run.dataset.events)
    found = record.structure
    responses = {
        f"{field}:{name}": values.T
        for name, response in record.responses.items()
        for field, values in asdict(response).items()
        if values.size
    }
    return Output(
        files={
            "forecasts": structure_frame(found),
            "one_offs": one_offs_frame(found.one_offs),
            **_by_window(part, record, windows, np.searchsorted(wanted, windows)),
            "factors": pl.DataFrame(record.factors),
            **({"responses": pl.DataFrame(responses)} if responses else {}),
        },
        summary={
            "origins": found.origins.tolist(),
            "fitted": wanted,
            "one_offs": int((found.one_offs[windows[-1]].node >= bottom.start).sum()),
            "moved": units_moved(record, panel, bottom),
        },
    )


def structural_nodes(part: Partition, first: int) -> Nodes:
    """The partition's nodes with the families that they borrow strength from: level, category and item."""
    run, hierarchy = part.run, load_hierarchy(part)
    product = [key for key in run.dataset.keys if key not in run.dataset.store_keys]
    keyed = hierarchy.nodes.select(pl.col("level", *product).fill_null(""))
    families = np.stack([hierarchy.level, group_codes(keyed, product[:-1]), group_codes(keyed, product)])
    live = int(run.read(classified_in(part), "live")["nodes"][first - 1])
    return Nodes(hierarchy, families, load_segments(part) != DORMANT, (overview(run)["nodes"], live))


def _by_window(
    part: Partition, record: Record, origins: list[int], places: Indices
) -> dict[str, pl.DataFrame]:
    """Files with a column per window, so that later stages need not load every origin's forecast."""
    found, level, zeros = record.structure, load_hierarchy(part).level, list(record.zeros[places])
    panel, files = replace(load_panel(part), structure=found), {}
    spreads = in_parallel(lambda origin: record_spread(panel.until(origin), found, level), origins)
    if part.run.has(INGESTED, "unplanned.json"):
        unplanned = part.run.read_json(INGESTED, "unplanned") if record.responses else {}
        factors = [unplanned_factor(panel, origin, record.responses, unplanned) for origin in origins[:-1]]
        files["unplanned"] = means_frame([*factors, np.ones(zeros[0].shape, np.float32)])
    return files | {
        "means": means_frame([np.nan_to_num(found.at(origin)) for origin in origins]),
        "dispersions": means_frame([one.dispersion for one in spreads]),
        "shapes": means_frame([one.shapes for one in spreads]),
        "zeros": means_frame(zeros).with_columns(silent=record.silent),
        "individuality": means_frame(list(record.individuality[places])),
    }


def load_responses(part: Partition) -> dict[str, Response]:
    """How each node answers to each known driver, as of the cutoff."""
    if not part.has("structure", "responses.parquet"):
        return {}
    stored = part.read("structure", "responses")
    fields: dict[str, dict[str, Floats]] = {}
    for column in stored:
        field, _, name = column.name.partition(":")
        fields.setdefault(name, {"labels": np.ones((0, stored.height), np.float32)})[field] = (
            column.to_numpy().T
        )
    return {name: Response(**own) for name, own in fields.items()}


def driver_factors(responses: dict[str, Response], panel: Panel) -> dict[str, Floats]:
    """Nodes x horizon: by how much each driver in the `panel`'s plan multiplies the forecast."""
    return {
        name: response.factor(scaled(panel.known[name].values[:, panel.length :], name == panel.price)).T
        for name, response in responses.items()
    }


def replanned_structure(part: Partition, panel: Panel) -> tuple[Structure | None, Flags]:
    """The forecast at the cutoff under the `panel`'s plan, and where nothing can sell."""
    if (stored := load_structure(part)) is None:
        return None, load_zeros(part, 0)
    if not part.has("structure", "responses.parquet"):  # none of its series is live
        return stored, load_zeros(part, len(backtest_origins(part.run)) - 1)
    responses = load_responses(part)
    mean = np.prod([one.to_numpy() for one in part.read("structure", "factors")], 0)
    for factor in driver_factors(responses, panel).values():
        mean *= factor
    closed = passed_down(closed_by_drivers(responses, panel, slice(None)), load_hierarchy(part))
    found = Structure(stored.origins[-1:], mean[:, None], stored.levels[:, -1:], stored.one_offs)
    return found, closed | part.read("structure", "zeros")["silent"].to_numpy()
