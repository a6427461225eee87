"""The forecasts that a replay orders from: each cutoff's distributions of its series."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.ordering import live_forecast
from shelfcast.core.arrays import Indices
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.decide.orders.demand import Demand
from shelfcast.engine.partition import is_first_release, once, partitions
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.uncertainty.predictive import Predictive
from shelfcast.store.history import list_runs
from shelfcast.store.pointers import read_pointer
from shelfcast.store.publishing import issued

AS_PUBLISHED = "as published"
_ARRAYS = "mean", "variance", "counts", "level", "segment"
_SAME = "frequency", "horizon", "hierarchy", "fiscal"  # or a stored run's forecast is not of these series


def forecast_record(cutoff: str) -> str:
    return f"replay/{cutoff.replace(':', '')}"


def published_at(run: Run, cutoff: str) -> Run | None:
    """The run that is published for the cutoff, if it forecast the same periods of the same keys."""
    if read_pointer(run.store, run.dataset.name, cutoff) is None:
        return None
    found = Run.of(issued(run.store, run.dataset.name, cutoff), run.connections)
    same = all(getattr(found.dataset, name) == getattr(run.dataset, name) for name in _SAME)
    return found if same and not is_first_release(found) else None


def forecast_output(past: Run, source: str) -> Output:
    """Of a run that has got as far as its decisions."""
    files, shapes = dict[str, Any](), dict[str, Any]()
    for part in partitions(past, shared=False):
        series, predictive, on_sale = live_forecast(part, final_outlook(part))
        arrays = {name: getattr(predictive, name) for name in _ARRAYS} | {"on_sale": on_sale}
        if predictive.scores.size:
            arrays["scores"] = predictive.scores.reshape(len(on_sale), -1)
        if series.height:
            files[part.name] = key_columns(series, past.dataset.keys).with_columns(
                pl.Series(f"_{name}", one) for name, one in arrays.items()
            )
            shapes[part.name] = None if predictive.shapes is None else predictive.shapes.tolist()
    files["about"] = {"method": past.dataset.uncertainty.method, "shapes": shapes}
    return Output(f"cutoff {past.cutoff}, {source}", files, {"source": source})


def from_earlier_replay(run: Run, cutoff: str) -> Output | None:
    """The forecast that an earlier replay made for the cutoff."""
    record, source = forecast_record(cutoff), "from an earlier replay"
    for earlier in _earlier_replays(run):
        if earlier.has(record) and earlier.summary(record)["source"] != AS_PUBLISHED:
            files = {name: earlier.read_bytes(record, name) for name in earlier.record(record)["files"]}
            return Output(f"cutoff {cutoff}, {source}", files, {"source": source})
    return None


@once
def _earlier_replays(run: Run) -> list[Run]:
    """The finished ones with the same sales, and the same settings but for the orders."""
    entries = (one for one in list_runs(run.store, run.dataset.name, "replays") if one.state == "finished")
    runs = (replace(run, cutoff=one.cutoff, id=one.id, loaded={}) for one in entries)
    return [
        one for one in runs if one.summary("ingest")["fingerprint"] == run.summary("ingest")["fingerprint"]
    ]


def load_forecast(run: Run, cutoff: str, series: pl.DataFrame) -> tuple[Indices, Demand]:
    """The rows of `series` that were forecast at the cutoff, and their demand."""
    dataset, record, rows, parts = run.dataset, forecast_record(cutoff), [], []
    about = run.read_json(record, "about")
    # A series is the same one under another parent, unless that is all that tells it from another.
    keys = (
        dataset.finest_keys
        if dataset.keys and series.n_unique(dataset.finest_keys) == series.height
        else dataset.keys
    )
    for name, shapes in about["shapes"].items():
        stored = run.read(record, name)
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
