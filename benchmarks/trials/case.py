"""Forecast one dataset from one cutoff with each seed, and score that."""

import logging
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from shelfcast.core import threads
from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.evaluate.actuals import later_series
from trials import sales, verbs
from trials.cache import Cache
from trials.scores import HIGH, LOW, QUANTILES, Truth

WORST = 3  # series of a dataset that are drawn beside its total


@dataclass(frozen=True)
class Tried:
    scores: pl.DataFrame  # a row for each seed
    forecasts: pl.DataFrame  # of the first seed: a row for the total, and for each series
    asked: Counter[str]  # of the cache
    computed: Counter[str]


def try_case(
    name: str, dataset: Dataset, cutoff: str, seeds: Sequence[int], folder: Path, started: float
) -> Tried:
    cache, rows, forecasts = Cache(folder, started), [], None
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    with threads.limited(1), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            observed = sales.known_at(cache, dataset, cutoff)
            truth = _truth(cache, dataset, observed.hierarchy, observed.panel.dates[-dataset.horizon - 1])
            for seed in seeds:
                found = verbs.forecast(cache, observed, dataset.model_copy(update={"seed": seed}))
                mean, quantiles = found.means[-1], found.distribution.quantiles(QUANTILES)
                rows.append(
                    {"seed": seed, "truth": truth.mark}
                    | truth.scores(mean, quantiles)
                    | {"pit95": truth.held(found.distribution)}
                )
                if forecasts is None:
                    forecasts = _forecasts(observed.hierarchy, truth, mean, quantiles)
        except UserError as error:
            raise UserError(f"{name} at {cutoff}: {error}") from None
    assert forecasts is not None
    case = {"dataset": pl.lit(name), "cutoff": pl.lit(cutoff)}
    return Tried(
        pl.DataFrame(rows).with_columns(**case), forecasts.with_columns(**case), cache.asked, cache.computed
    )


def _truth(cache: Cache, dataset: Dataset, hierarchy: Hierarchy, cutoff: np.datetime64) -> Truth:
    earlier = hierarchy.nodes[hierarchy.bottom]
    bottom, _ = later_series(earlier, dataset.finest_keys, *sales.all_sales(cache, dataset))
    origin = int(np.searchsorted(bottom.dates, cutoff, "right"))
    if origin + dataset.horizon > bottom.length:
        raise UserError("less than a horizon of sales follows it. Choose an earlier cutoff.")
    truth = Truth.of(bottom, hierarchy, origin, dataset.horizon)
    if not truth.scored.any() or not truth.weight.any():
        raise UserError("nothing was sold just before it, or after it. Choose another cutoff.")
    return truth


def _forecasts(hierarchy: Hierarchy, truth: Truth, mean: Floats, quantiles: Floats) -> pl.DataFrame:
    """Every series has its mean, since a later trial's worst may be any. Only those to draw have more."""
    losses, series = truth.losses(mean), np.arange(len(mean))[hierarchy.bottom]
    keys, shown = hierarchy.nodes.drop("level"), max(6 * mean.shape[1], 60)
    names = [" / ".join(filter(None, row)) or "total" for row in keys.iter_rows()] or ["total"]
    rows = np.union1d([0], series)
    drawn = np.union1d([0], series[np.argsort(-losses[series], kind="stable")[:WORST]])
    more = {
        "row": drawn,
        "low": quantiles[drawn, :, LOW].tolist(),
        "high": quantiles[drawn, :, HIGH].tolist(),
        "history": truth.history[drawn, -shown:].tolist(),
        "actual": np.where(truth.scored, truth.actual[drawn], np.nan).tolist(),
    }
    every = {"row": rows, "node": [names[n] for n in rows], "loss": losses[rows], "mean": mean[rows].tolist()}
    return pl.DataFrame(every).join(pl.DataFrame(more), "row", "left", maintain_order="left")
