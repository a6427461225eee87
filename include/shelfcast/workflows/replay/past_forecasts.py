"""The forecasts that a replay orders from: each cutoff's distributions of its series."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.earlier.runs import can_order
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REPLAYED, ReplayFolder
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.ordering import live_forecast
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.core.arrays import Indices
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.decide.orders.demand import Demand
from shelfcast.engine.run import Files, Output, Run, once
from shelfcast.forecast.uncertainty.predictive import Predictive
from shelfcast.store.history import list_runs
from shelfcast.store.pointers import read_pointer
from shelfcast.store.publishing import issued

AS_PUBLISHED = "as published"
_ARRAYS = "mean", "variance", "counts", "level", "segment"
_SAME = "frequency", "horizon", "hierarchy", "fiscal"  # or a stored run's forecast is not of these series


def forecast_folder(cutoff: str) -> ReplayFolder:
    return REPLAYED / cutoff.replace(":", "")


def published_at(run: Run, cutoff: str) -> Run | None:
    """The run that is published for the cutoff, if it forecast the same periods of the same keys."""
    if read_pointer(run.store, run.dataset.name, cutoff) is None:
        return None
    found = run_of(issued(run.store, run.dataset.name, cutoff), run.connections)
    same = all(getattr(found.dataset, name) == getattr(run.dataset, name) for name in _SAME)
    return found if same and can_order(found) else None


def forecast_output(past: Run, source: str) -> Output:
    """Of a run that has got as far as its decisions."""
    files, shapes = Files(), dict[str, Any]()
    for part in series_partitions(past):
        series, predictive, on_sale = live_forecast(part, final_outlook(part))
        arrays = {name: getattr(predictive, name) for name in _ARRAYS} | {"on_sale": on_sale}
        if predictive.scores.size:
            arrays["scores"] = predictive.scores.reshape(len(on_sale), -1)
        if series.height:
            files[REPLAYED.forecasts.of(part.name)] = key_columns(series, past.dataset.keys).with_columns(
                pl.Series(f"_{name}", one) for name, one in arrays.items()
            )
            shapes[part.name] = None if predictive.shapes is None else predictive.shapes.tolist()
    files[REPLAYED.about] = {"method": past.dataset.uncertainty.method, "shapes": shapes}
    return Output(f"cutoff {past.cutoff}, {source}", files, {"source": source})


def from_earlier_replay(run: Run, cutoff: str) -> Output | None:
    """The forecast that an earlier replay made for the cutoff."""
    folder, source = forecast_folder(cutoff), "from an earlier replay"
    for earlier in _earlier_replays(run):
        if earlier.has(folder) and earlier.summary(folder)["source"] != AS_PUBLISHED:
            own = [folder.about, *map(folder.forecasts.of, earlier.members(folder.forecasts))]
            files = {file: earlier.read_bytes(file) for file in own}
            return Output(f"cutoff {cutoff}, {source}", files, {"source": source})
    return None


@once
def _earlier_replays(run: Run) -> list[Run]:
    """The finished ones with the same sales, and the same settings but for the orders."""
    entries = (one for one in list_runs(run.store, run.dataset.name, "replays") if one.state == "finished")
    runs = (replace(run, cutoff=one.cutoff, id=one.id, loaded={}) for one in entries)
    return [one for one in runs if one.summary(INGEST)["fingerprint"] == run.summary(INGEST)["fingerprint"]]


def load_forecast(run: Run, cutoff: str, series: pl.DataFrame) -> tuple[Indices, Demand]:
    """The rows of `series` that were forecast at the cutoff, and their demand."""
    dataset, folder, rows, parts = run.dataset, forecast_folder(cutoff), [], []
    about = run.read(folder.about)
    # A series is the same one under another parent, unless that is all that tells it from another.
    keys = (
        dataset.finest_keys
        if dataset.keys and series.n_unique(dataset.finest_keys) == series.height
        else dataset.keys
    )
    for name, shapes in about["shapes"].items():
        stored = run.read(folder.forecasts.of(name))
        found = positions(stored, series, keys)
        _, first = np.unique(found, return_index=True)
        if not len(kept := np.sort(first[found[first] >= 0])):
            continue
        arrays = {one.name[1:]: one.to_numpy()[kept] for one in stored if one.name.startswith("_")}
        scores = arrays.pop("scores", np.empty((len(kept), 0), np.float32))
        on_sale, windows = arrays.pop("on_sale"), scores.shape[1] // dataset.horizon
        predictive = Predictive(
            about["method"],
            scores=scores.reshape(len(kept), windows, dataset.horizon),
            shapes=shapes and np.array(shapes),
            **arrays,
        )
        rows.append(found[kept])
        parts.append(
            Demand.forecast(predictive, on_sale, (dataset.uncertainty.paths, dataset.seed, int(name)))
        )
    return np.concatenate(rows), Demand.joined(parts)
