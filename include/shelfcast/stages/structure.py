"""Run the structural model at every origin that the other models learn from or forecast at."""

import json
import math
from dataclasses import asdict, replace

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import group_codes
from shelfcast.core.panel import Flags, Floats, Indices, Panel, Structure
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.drivers import Response, scaled
from shelfcast.forecast.structural.importance import importance
from shelfcast.forecast.structural.record import Nodes, Record, closed_by_drivers, passed_down, run_structural
from shelfcast.forecast.structural.unplanned import unplanned_factor
from shelfcast.forecast.uncertainty.record import record_spread
from shelfcast.runtime.loaders import (
    load_hierarchy,
    load_panel,
    load_segments,
    load_structure,
    load_zeros,
    means_frame,
)
from shelfcast.runtime.run import Output, Run, stage
from shelfcast.runtime.training.jobs import tuning_origins


@stage
def structure(run: Run) -> Output:
    windows = run.summary("plan")["origins"]
    wanted = sorted({*windows, *(tuning_origins(run) if run.kind == "tunings" else ())})
    record = run_structural(load_panel(run), _nodes(run), wanted, run.dataset.events)
    found = record.structure
    set_aside = int((found.one_offs[windows[-1]].node >= load_hierarchy(run).bottom.start).sum())
    one_offs = (
        pl.DataFrame(asdict(one)).with_columns(origin=origin) for origin, one in found.one_offs.items()
    )
    responses = {
        f"{part}:{name}": values.T
        for name, response in record.responses.items()
        for part, values in asdict(response).items()
        if values.size
    }
    return Output(
        f"{len(found.origins)} origins, {set_aside:,} one-offs set aside",
        files={
            "forecasts": pl.DataFrame(
                {"mean": found.means.reshape(len(found.means), -1), "level": found.levels}
            ),
            "one_offs": pl.concat(one_offs),
            **_by_window(run, record, windows, np.searchsorted(wanted, windows)),
            "factors": pl.DataFrame(record.factors),
            **({"responses": pl.DataFrame(responses)} if responses else {}),
        },
        summary={
            "origins": found.origins.tolist(),
            "fitted": wanted,
            "one_offs": set_aside,
            "importance": importance(record, load_panel(run), load_hierarchy(run).bottom),
        },
    )


def _nodes(run: Run) -> Nodes:
    """Within a level, relatives share a category, and closer ones an item."""
    hierarchy, dataset = load_hierarchy(run), run.dataset
    product, keyed = (
        [key for key in dataset.keys if key not in dataset.store_keys],
        hierarchy.nodes.fill_null(""),
    )
    families = np.stack([hierarchy.level, group_codes(keyed, product[:-1]), group_codes(keyed, product)])
    return Nodes(hierarchy, families, load_segments(run) != DORMANT)


def _by_window(run: Run, record: Record, origins: list[int], places: Indices) -> dict[str, pl.DataFrame]:
    """What the stages after training need, so that they do not load every origin's forecast."""
    found, level, zeros = record.structure, load_hierarchy(run).level, list(record.zeros[places])
    panel = replace(load_panel(run), structure=found)

    spreads = in_parallel(lambda origin: record_spread(panel.until(origin), found, level), origins)
    blind = {}
    if run.has("ingest", "unplanned.json"):
        unplanned = json.loads(run.read_bytes("ingest", "unplanned.json"))
        factors = [unplanned_factor(panel, origin, record.responses, unplanned) for origin in origins[:-1]]
        blind["unplanned"] = means_frame([*factors, np.ones(zeros[0].shape, np.float32)])
    means = [np.nan_to_num(found.at(origin)) * ~zero for origin, zero in zip(origins, zeros, strict=True)]
    return blind | {
        "means": means_frame(means),
        "dispersions": means_frame([one.dispersion for one in spreads]),
        "shapes": means_frame([one.shapes for one in spreads]),
        "zeros": means_frame(zeros).with_columns(silent=record.silent),
        "individuality": means_frame(list(record.individuality[places])),
    }


def event_factors(run: Run) -> Floats:
    """Nodes x horizon: by how much all events together move the forecast at the cutoff."""
    factors = run.read("structure", "factors")
    events = (one.to_numpy() for one in factors if one.name.startswith("event:"))
    return math.prod(events, start=np.ones((factors.height, run.dataset.horizon), np.float32))


def replanned_structure(run: Run, panel: Panel) -> tuple[Structure | None, Flags]:
    """The forecast at the cutoff under the `panel`'s plan, and where nothing can sell."""
    if (stored := load_structure(run)) is None:
        return None, load_zeros(run)[-1]
    columns, responses = {one.name: one.to_numpy() for one in run.read("structure", "responses")}, {}
    mean = np.prod([one.to_numpy() for one in run.read("structure", "factors")], 0)
    for name, driver in panel.known.items():
        parts = {
            key.partition(":")[0]: one.T for key, one in columns.items() if key.partition(":")[2] == name
        }
        responses[name] = Response(**{"labels": np.ones((0, len(mean)), np.float32)} | parts)
        mean *= responses[name].factor(scaled(driver.values[:, panel.length :], name == panel.price)).T
    closed = passed_down(closed_by_drivers(responses, panel, slice(None)), load_hierarchy(run))
    found = Structure(stored.origins[-1:], mean[:, None], stored.levels[:, -1:], stored.one_offs)
    return found, closed | run.read("structure", "zeros")["silent"].to_numpy()
