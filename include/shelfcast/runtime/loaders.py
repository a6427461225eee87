"""What several stages load from earlier ones."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from shelfcast.core.catalog import PRESETS
from shelfcast.core.hierarchy import Hierarchy, positions
from shelfcast.core.panel import CLUSTER, Feature, Flags, Floats, Indices, OneOffs, Panel, Structure
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.combine.unlisted import established_share
from shelfcast.forecast.evaluate.windows import Window, build_window, origins
from shelfcast.forecast.features.groups import build_groups
from shelfcast.forecast.segment.classify import Codes
from shelfcast.forecast.uncertainty.variance import Baseline
from shelfcast.runtime.run import Run

Loader = TypeVar("Loader", bound=Callable[..., Any])


def once(load: Loader) -> Loader:
    """Stages that share a process share what they load."""

    @functools.wraps(load)
    def remembered(run: Run, *arguments: str) -> Any:
        if (key := (load.__name__, *arguments)) not in run.loaded:
            run.loaded[key] = load(run, *arguments)
        return run.loaded[key]

    return cast(Loader, remembered)


def scoped(run: Run, stage: str) -> str:
    """The stage that holds the run's final version of a file that `stage` wrote."""
    return "scope" if run.dataset.rescoped else stage


def load_hierarchy(run: Run, stage: str | None = None) -> Hierarchy:
    return _hierarchy(run, stage or scoped(run, "ingest"))


def load_panel(run: Run, stage: str | None = None) -> Panel:
    return _panel(run, stage or scoped(run, "ingest"))


@once
def _hierarchy(run: Run, stage: str) -> Hierarchy:
    levels = run.dataset.chosen_levels if stage == "ingest" else run.dataset.forecast_levels
    return Hierarchy.build(run.read(stage, "series"), levels)


@once
def _panel(run: Run, stage: str) -> Panel:
    dataset, dates = run.dataset, run.read("ingest", "periods")["date"].to_numpy()
    panel = Panel.from_frame(run.read(stage, "panel"), dataset.frequency, dates)
    return replace(
        panel, price=dataset.drivers.price, holidays=tuple(dataset.holidays), fiscal=dataset.fiscal_periods
    )


def backtest_origins(run: Run) -> list[int]:
    """With the cutoff last."""
    dataset = run.dataset
    wanted = dataset.backtest.windows or PRESETS[dataset.preset].windows
    return origins(load_panel(run, "ingest").length, dataset.horizon, wanted)


def series_clusters(run: Run, series: pl.DataFrame, file: str = "clusters") -> pl.Series:
    """Null where the store has none."""
    if not (keys := run.dataset.store_keys):
        return pl.repeat(None, series.height, dtype=pl.Int64, eager=True)
    return series.select(keys).join(run.read("cluster", file), keys, "left", maintain_order="left")["cluster"]


@once
def load_clusters(run: Run) -> Feature:
    """For each node: its cluster plus one, or 0."""
    hierarchy = load_hierarchy(run)

    def codes(file: str) -> Floats:
        found = series_clusters(run, hierarchy.nodes[hierarchy.bottom], file).fill_null(-1).to_numpy() + 1
        return hierarchy.inherit(Feature(found.astype(np.float32), categorical=True)).values

    now = codes("clusters")
    earlier = codes("first_clusters") if run.has("cluster", "first_clusters.parquet") else now
    return Feature(now, True, np.minimum(earlier, now.max()))  # there is a job for each of today's


@once
def load_structure(run: Run) -> Structure | None:
    """None for a run from before there was a structural model."""
    if not run.has("structure"):
        return None
    summary, one_offs = run.summary("structure"), run.read("structure", "one_offs")
    means, levels = (column.to_numpy() for column in run.read("structure", "forecasts"))
    by_origin = {
        origin: OneOffs(*(column.to_numpy() for column in one_offs.filter(origin=origin).drop("origin")))
        for origin in summary["fitted"]
    }
    return Structure(np.array(summary["origins"]), means.reshape(*levels.shape, -1), levels, by_origin)


def load_structured_panel(run: Run) -> Panel:
    return replace(load_panel(run), structure=load_structure(run))


@once
def load_zeros(run: Run) -> list[Flags]:
    """For each window, nodes x horizon: where nothing can sell, whatever a model says."""
    if run.has("structure"):
        return [column.to_numpy() for column in run.read("structure", "zeros").drop("silent")]
    return [np.zeros(window.actual.shape, bool) for window in load_windows(run)]


@once
def load_baselines(run: Run) -> list[Baseline]:
    """For each window."""
    stored = (load_means(run, "structure", file) for file in ("means", "dispersions", "shapes"))
    level = load_hierarchy(run).level
    return [
        Baseline(mean * share[level], dispersion, shapes)
        for share, mean, dispersion, shapes in zip(load_forecast_shares(run), *stored, strict=True)
    ]


@once
def load_pooled_panel(run: Run) -> Panel:
    """With what only global models use."""
    return pooled(run, load_structured_panel(run))


def pooled(run: Run, panel: Panel) -> Panel:
    static = panel.static | ({CLUSTER: load_clusters(run)} if run.summary("cluster")["clusters"] else {})
    return replace(panel, static=static, groups=build_groups(run.dataset, panel, load_hierarchy(run)))


@once
def load_segments(run: Run) -> Codes:
    return run.read(scoped(run, "classify"), "segments")["segment"].to_numpy()


@once
def load_windows(run: Run) -> list[Window]:
    return windows_at(run, run.summary("plan")["origins"])


def windows_at(run: Run, wanted: list[int]) -> list[Window]:
    panel, hierarchy, segments = load_panel(run), load_hierarchy(run), load_segments(run)
    return in_parallel(lambda origin: build_window(panel, hierarchy, segments[:, origin - 1], origin), wanted)


@once
def load_forecast_shares(run: Run) -> list[Floats]:
    """For each window, levels x horizon: what is left of a base forecast without closures and launches."""
    known = [load_panel(run).until(origin) for origin in run.summary("plan")["origins"]]
    return [
        (~one.usually_closed() * established_share(one, load_hierarchy(run))).astype(np.float32)
        for one in known
    ]


def date_type(run: Run) -> pl.DataType:
    return pl.Datetime("ms") if run.dataset.frequency == "hourly" else pl.Date()


def load_steps(run: Run) -> pl.DataFrame:
    """The horizon's `date` and `step`."""
    dates = run.read("ingest", "periods")["date"].tail(run.dataset.horizon).cast(date_type(run))
    return pl.DataFrame([dates, pl.Series("step", range(1, len(dates) + 1), pl.Int32)])


def load_series(run: Run) -> pl.DataFrame:
    """The bottom series' keys and attributes."""
    return run.read(scoped(run, "ingest"), "series")


def in_scope(run: Run) -> Indices | slice:
    """The rows of the ingested series that the run forecasts, in the order of its hierarchy."""
    if not run.dataset.rescoped:
        return slice(None)
    return positions(load_series(run), run.read("ingest", "series"), run.dataset.keys)


def means_frame(means: list[Floats]) -> pl.DataFrame:
    """A row per node, and an array column per window."""
    return pl.DataFrame([pl.Series(f"window_{n}", mean) for n, mean in enumerate(means)])


def load_means(run: Run, stage: str, file: str = "means") -> list[Floats]:
    return [np.asarray(column.to_numpy()) for column in run.read(stage, file)]
