"""Run the structural model on a partition, at every origin that other models learn from or forecast at."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_STRUCTURE, WINDOW, Importance, Origins
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.series import backtest_origins, load_hierarchy, load_panel, load_unplanned
from shelfcast.artifacts.structure import load_nodes, one_offs_frame, response_files, structure_frame
from shelfcast.engine.files import as_columns
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Output, Run
from shelfcast.forecast.structural.importance import units_moved
from shelfcast.forecast.structural.origins import run_structural
from shelfcast.forecast.structural.unplanned import unplanned_factors
from shelfcast.forecast.training.trials import tuning_origins
from shelfcast.forecast.uncertainty.spread import structural_spreads


def fit_structure(part: Partition) -> Output:
    run, panel, hierarchy, windows = (
        part.run,
        load_panel(part),
        load_hierarchy(part),
        backtest_origins(part.run),
    )
    wanted = sorted({*windows, *(tuning_origins(windows, run.dataset) if run.kind == "tunings" else ())})
    fitted = run_structural(panel, load_nodes(part, wanted[0]), wanted, run.dataset.events)
    found, places = fitted.structure, np.searchsorted(wanted, windows)
    spreads = structural_spreads(replace(panel, structure=found), hierarchy.level, windows)
    files: Files = {
        PART_STRUCTURE.forecasts: structure_frame(found),
        PART_STRUCTURE.one_offs: one_offs_frame(found.one_offs),
        PART_STRUCTURE.means: [
            np.nan_to_num(found.at(origin)) * found.price_factor(origin) for origin in windows
        ],
        PART_STRUCTURE.dispersions: [one.dispersion for one in spreads],
        PART_STRUCTURE.shapes: [one.shapes for one in spreads],
        PART_STRUCTURE.zeros: as_columns(WINDOW, list(fitted.zeros[places])).with_columns(
            silent=fitted.silent
        ),
        PART_STRUCTURE.departures: list(fitted.departure[places]),
        PART_STRUCTURE.factors: pl.DataFrame(fitted.factors),
    }
    if unplanned := load_unplanned(run):
        files[PART_STRUCTURE.unplanned] = unplanned_factors(panel, windows, fitted.responses, unplanned)
    if run.dataset.drivers.price:
        files[PART_STRUCTURE.price_factors] = [*map(found.price_factor, windows)]
    files |= response_files(fitted.responses)
    summary = Origins(
        origins=found.origins.tolist(),
        fitted=wanted,
        one_offs=int((found.one_offs[windows[-1]].node >= hierarchy.bottom.start).sum()),
        moved=units_moved(fitted, hierarchy.bottom),
    )
    return Output(files=files, summary=summary)


def summarise_structure(run: Run) -> Output:
    summaries, moved = [part.summary(PART_STRUCTURE) for part in partitions(run)], Counter[str]()
    for summary in summaries:
        moved.update(summary["moved"])
    shares = {name: round(units / moved.total(), 4) for name, units in moved.items() if units}
    one_offs = sum(one["one_offs"] for one in summaries)
    return Output(
        f"{len(summaries[0]['origins'])} origins, {one_offs:,} one-offs set aside",
        summary=Importance(one_offs=one_offs, importance={name: one for name, one in shares.items() if one}),
    )
