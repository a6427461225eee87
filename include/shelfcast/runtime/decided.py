"""The forecast at the cutoff: as it was reconciled, and after each decision."""

import numpy as np
import polars as pl

from shelfcast.core.panel import Floats
from shelfcast.decide.outlook import Outlook
from shelfcast.forecast.combine.unlisted import unlisted_sales
from shelfcast.forecast.uncertainty.predictive import Predictive
from shelfcast.runtime.loaders import load_hierarchy, load_means, load_panel, load_segments, load_steps, once
from shelfcast.runtime.run import Run


def predictive_frame(predictive: Predictive) -> pl.DataFrame:
    scores = predictive.scores.reshape(len(predictive.mean), -1)
    return pl.DataFrame(
        {"variance": predictive.variance, "counts": predictive.counts}
        | ({"scores": scores} if scores.size else {})
    )


def reconciled_outlook(run: Run) -> Outlook:
    hierarchy, stored, mean = (
        load_hierarchy(run),
        run.read("reconcile", "predictive"),
        load_means(run, "reconcile")[-1],
    )
    scores = stored["scores"].to_numpy() if "scores" in stored.columns else np.empty(0, np.float32)
    predictive = Predictive(
        run.dataset.uncertainty.method,
        mean,
        stored["variance"].to_numpy(),
        stored["counts"].to_numpy(),
        hierarchy.level,
        load_segments(run)[:, -1],
        scores.reshape(len(mean), scores.size // mean.size, mean.shape[1]),
        load_means(run, "structure", "shapes")[-1] if run.has("structure", "shapes.parquet") else None,
    )
    return Outlook(hierarchy, predictive, np.arange(len(mean)))


def with_assortment(run: Run, outlook: Outlook) -> Outlook:
    if "assortment" not in run.dataset.decisions:
        return outlook
    if (ends := run.read("assortment", "ends")).height:
        bottom = outlook.mean[outlook.hierarchy.bottom].copy()
        bottom[ends["series"]] *= ends["on_sale"].to_numpy()
        outlook = outlook.with_means(bottom)
    if (new := run.read("assortment", "launches")).height:
        mean, variance = (new[column].to_numpy() for column in ("_mean", "_variance"))
        outlook = outlook.with_launches(new, mean, variance, run.dataset.forecast_levels)
    return outlook


@once
def model_outlook(run: Run) -> Outlook:
    """With launches and end dates, and before overrides."""
    return with_assortment(run, reconciled_outlook(run))


@once
def final_outlook(run: Run) -> Outlook:
    if "overrides" not in run.dataset.decisions:
        return model_outlook(run)
    return model_outlook(run).with_means(np.asarray(run.read("overrides", "means").to_series().to_numpy()))


def node_rows(run: Run, outlook: Outlook, nodes: np.ndarray, **columns: Floats) -> pl.DataFrame:
    """A row for each of the `nodes` and each step. The `columns` are those nodes x horizon."""
    steps = load_steps(run)
    return outlook.hierarchy.nodes[nodes.repeat(steps.height)].with_columns(
        *steps[np.tile(np.arange(steps.height), len(nodes))],
        *(pl.Series(name, values.ravel(), pl.Float64) for name, values in columns.items()),
    )


@once
def unlisted_means(run: Run) -> Floats:
    """For the nodes of the final outlook. Planned launches are listed, so they are taken off."""
    outlook, found = model_outlook(run), window_unlisted(run, -1)
    found = np.where(outlook.source[:, None] < 0, 0, found[outlook.source])
    bottom = outlook.hierarchy.bottom
    planned = outlook.mean[bottom] * (outlook.source[bottom, None] < 0)
    return np.maximum(found - outlook.hierarchy.summing @ planned, 0)


def window_unlisted(run: Run, number: int) -> Floats:
    known = load_panel(run).until(run.summary("plan")["origins"][number])
    return unlisted_sales(known, load_hierarchy(run), load_means(run, "combine")[number])
