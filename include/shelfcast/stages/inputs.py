"""What several stages load from earlier ones."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.evaluate.windows import Window, build_window
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import CLUSTER, Feature, Floats, Panel
from shelfcast.segment.classify import Codes
from shelfcast.stages.run import Run


def load_hierarchy(run: Run) -> Hierarchy:
    return Hierarchy.build(run.read("ingest", "series"), run.dataset.chosen_levels)


def load_panel(run: Run) -> Panel:
    dates = run.read("ingest", "periods")["date"].to_numpy()
    return Panel.from_frame(run.read("ingest", "panel"), run.dataset.frequency, dates)


def load_clustered_panel(run: Run) -> Panel:
    panel = load_panel(run)
    if not run.summary("cluster")["clusters"]:
        return panel
    cluster = Feature(run.read("cluster", "feature")["cluster"].to_numpy(), categorical=True)
    return replace(panel, static=panel.static | {CLUSTER: cluster})


def load_segments(run: Run) -> Codes:
    return run.read("classify", "segments")["segment"].to_numpy()


def load_windows(run: Run, panel: Panel, hierarchy: Hierarchy) -> list[Window]:
    segments = load_segments(run)
    return [build_window(panel, hierarchy, segments, origin) for origin in run.summary("plan")["origins"]]


def means_frame(means: list[Floats]) -> pl.DataFrame:
    """A row per node, and an array column per window."""
    return pl.DataFrame([pl.Series(f"window_{n}", mean) for n, mean in enumerate(means)])


def load_means(run: Run, stage: str) -> list[Floats]:
    return [np.asarray(column.to_numpy()) for column in run.read(stage, "means")]
