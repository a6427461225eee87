"""Load a partition's forecast at the cutoff, before and after the planners' decisions.

An `Outlook` is that forecast with its distribution. `reconciled_outlook` precedes all decisions,
`model_outlook` adds the assortment's launches and end dates, and `final_outlook` adds the overrides.
"""

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT, PART_OVERRIDES
from shelfcast.artifacts.folders.forecast import PART_SCORES, PART_STRUCTURE
from shelfcast.artifacts.forecasts import load_reconciled, load_unlisted
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.artifacts.series import backtest_origins, load_hierarchy, load_split, load_steps
from shelfcast.artifacts.windows import load_window
from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy, level_nodes, matching
from shelfcast.decide.outlook import Outlook
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import once
from shelfcast.forecast.uncertainty.predictive import Predictive


def predictive_frame(predictive: Predictive) -> pl.DataFrame:
    scores = predictive.scores.reshape(len(predictive.mean), -1)
    return pl.DataFrame(
        {"variance": predictive.variance, "counts": predictive.counts}
        | ({"scores": scores} if scores.size else {})
    )


def reconciled_outlook(part: Partition) -> Outlook:
    hierarchy, mean = load_hierarchy(part), load_reconciled(part, -1)
    stored = part.read(PART_SCORES.predictive)
    scores = stored["scores"].to_numpy() if "scores" in stored.columns else np.empty(0, np.float32)
    predictive = Predictive(
        part.run.dataset.uncertainty.method,
        mean,
        stored["variance"].to_numpy(),
        stored["counts"].to_numpy(),
        hierarchy.level,
        load_window(part, len(backtest_origins(part.run)) - 1).segment,
        scores.reshape(len(mean), scores.size // mean.size, mean.shape[1]),
        part.read(PART_STRUCTURE.shapes)[-1],
    )
    return Outlook(hierarchy, predictive, np.arange(len(mean)))


def with_assortment(part: Partition, outlook: Outlook) -> Outlook:
    if "assortment" not in part.run.dataset.decisions:
        return outlook
    ends = part.read(PART_ASSORTMENT.ends)
    if part.is_shared:  # it has no series, so the stage stored its nodes' new means
        outlook = outlook.with_node_means(ends["mean"].to_numpy()) if ends.height else outlook
    elif ends.height or part.read(PART_ASSORTMENT.transfers).height:
        outlook = outlook.with_means(established_means(part, outlook))
    if (new := part.read(PART_ASSORTMENT.launches)).height:
        mean, variance = (new[column].to_numpy() for column in ("_mean", "_variance"))
        outlook = outlook.with_launches(with_new_series(part, new), new, mean, variance)
    return outlook


def established_means(part: Partition, outlook: Outlook) -> Floats:
    """The means of the `outlook`'s series while on sale, with what others hand on to them or take."""
    return outlook.mean[outlook.hierarchy.bottom] * assortment_factors(part)


def assortment_factors(part: Partition) -> Floats:
    """Series with a history x horizon: by how much the assortment multiplies their means."""
    factors = np.ones((load_hierarchy(part).summing.shape[1], part.run.dataset.horizon))
    if "assortment" in part.run.dataset.decisions:
        for file, column in ((PART_ASSORTMENT.ends, "on_sale"), (PART_ASSORTMENT.transfers, "factor")):
            if (rows := part.read(file)).height:
                factors[rows["series"]] *= rows[column].to_numpy()
    return factors


def with_new_series(part: Partition, new: pl.DataFrame) -> Hierarchy:
    """The partition's hierarchy, with the nodes that the `new` series add to it."""
    old, split, levels = load_hierarchy(part), load_split(part.run), part.run.dataset.forecast_levels
    keys = old.nodes.drop("level").columns
    if not part.is_shared:
        series = pl.concat([old.nodes[old.bottom].select(keys), new.select(keys)]).unique().sort(keys)
        return Hierarchy.build(series, split.local(levels))
    nodes = pl.concat([old.nodes, level_nodes(new, split.shared(levels), keys)]).unique()
    return Hierarchy.from_ancestors(nodes.sort(pl.col("level").cast(pl.Enum(list(levels))), *keys), [])


def summed_into(nodes: pl.DataFrame, outlook: Outlook, bottom: Floats) -> Floats:
    """What the `outlook`'s series, with the values `bottom`, add to each of the shared `nodes`."""
    return matching(nodes, outlook.series, outlook.series.columns) @ bottom


@once
def model_outlook(part: Partition) -> Outlook:
    """The forecast with launches and end dates, but before overrides."""
    return with_assortment(part, reconciled_outlook(part))


@once
def final_outlook(part: Partition) -> Outlook:
    outlook = model_outlook(part)
    if not has_overrides(part.run):
        return outlook
    stored = part.read(PART_OVERRIDES.means)
    if part.is_shared:
        return outlook.with_node_means(stored["mean"].to_numpy())
    bottom = outlook.mean[outlook.hierarchy.bottom].copy()
    if stored.height:
        bottom[stored["series"]] = stored["mean"].to_numpy()
    return outlook.with_means(bottom)


def node_rows(part: Partition, outlook: Outlook, nodes: np.ndarray, **columns: Floats) -> pl.DataFrame:
    """A row for each of the `nodes` and each step. The `columns` are those nodes x horizon."""
    steps = load_steps(part.run)
    return outlook.hierarchy.nodes[nodes.repeat(steps.height)].with_columns(
        *steps[np.tile(np.arange(steps.height), len(nodes))],
        *(pl.Series(name, values.ravel(), pl.Float64, nan_to_null=True) for name, values in columns.items()),
    )


def planned_means(outlook: Outlook) -> Floats:
    """The means of the bottom series that have no history, such as planned launches; 0 for the others."""
    bottom = outlook.hierarchy.bottom
    return outlook.mean[bottom] * (outlook.source[bottom, None] < 0)


@once
def unlisted_means(part: Partition) -> Floats:
    """Nodes x horizon: the sales expected of future launches that the forecast does not list.

    Planned launches have rows of their own, so their means are subtracted.
    """
    outlook = model_outlook(part)
    found = outlook.of_history(load_unlisted(part, -1))
    if part.is_shared and "assortment" in part.run.dataset.decisions:
        return np.maximum(found - part.read(PART_ASSORTMENT.planned)["mean"].to_numpy(), 0)
    return np.maximum(found - outlook.hierarchy.summing @ planned_means(outlook), 0)
