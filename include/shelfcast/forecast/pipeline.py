"""The method, on one page.

    history -> structural model -> models learn what it misses -> blend -> reconcile -> distribution

A run calls the same verbs, spread over stages and partitions and with each result stored. A test holds the
two equal. Every verb works at all origins: those of the backtest windows, and last the cutoff. Whatever is
chosen for one window is learned from the windows before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.combine.blend import Blend
from shelfcast.forecast.combine.candidates import Candidates
from shelfcast.forecast.combine.combine import combine, plan_share
from shelfcast.forecast.combine.shares import shares_of
from shelfcast.forecast.evaluate.windows import Window, backtest_windows, build_window
from shelfcast.forecast.reconcile.across import reconcile_across
from shelfcast.forecast.reconcile.over_time import temporal_factors
from shelfcast.forecast.segment.classify import DORMANT, classify
from shelfcast.forecast.segment.stores import cluster_nodes
from shelfcast.forecast.structural.origins import run_structural, structural_nodes
from shelfcast.forecast.structural.unplanned import unplanned_factors, without_plan
from shelfcast.forecast.training.fitting import train_models, with_relatives
from shelfcast.forecast.training.jobs import responding_models
from shelfcast.forecast.uncertainty.predictive import Predictive, predictives, widened
from shelfcast.forecast.uncertainty.spread import structural_spreads
from shelfcast.forecast.uncertainty.variance import Baseline


@dataclass(frozen=True)
class Observed:
    """The sales as they were read."""

    panel: Panel
    hierarchy: Hierarchy
    grouped_by: list[str]  # the attributes by which related series are summed
    unplanned: Mapping[str, Sequence[bool]]  # by driver: the steps for which there is no plan
    stated: pl.DataFrame | None = None  # the series' keys, and the `_elasticity` that the user states


@dataclass(frozen=True)
class Outcome:
    windows: list[Window]
    candidates: Candidates  # at the usual prices
    price_factors: list[Floats]  # by which each window's prices multiply those
    blends: list[Blend]
    means: list[Floats]  # each window's, which add up
    distribution: Predictive  # at the cutoff


def forecast(observed: Observed, dataset: Dataset) -> Outcome:
    panel, hierarchy, unplanned = observed.panel, observed.hierarchy, observed.unplanned
    origins = backtest_windows(dataset, panel.length)

    # Each series gets a demand class, and each store a cluster. They decide which models learn from what.
    segments = classify(panel, hierarchy, dataset.classification).segments
    clusters = cluster_nodes(panel, hierarchy, origins[0], dataset)
    windows = [build_window(panel, hierarchy, segments[:, origin - 1], origin) for origin in origins]

    # The structural model explains sales as base rate x seasons x events x drivers.
    nodes = structural_nodes(hierarchy, segments != DORMANT, dataset, observed.stated)
    structural = run_structural(panel, nodes, origins, dataset.events)
    panel = replace(panel, structure=structural.structure)
    spreads = structural_spreads(panel, hierarchy.level, origins)

    # Nothing sells while a store is closed, and series that are yet to be launched are left out.
    shares = [
        shares_of(panel.until(origin), hierarchy, unplanned).forecast[hierarchy.level] for origin in origins
    ]
    open_shares = [share * ~zeros for share, zeros in zip(shares, structural.zeros, strict=True)]

    # Trees and networks learn what the structural model misses. Each forecasts at the usual prices.
    pooled = with_relatives(
        panel.without_planned_prices(),
        hierarchy,
        clusters if clusters.label_count else None,
        observed.grouped_by,
        dataset,
    )
    candidates = Candidates.of(
        train_models(pooled, hierarchy, segments, clusters, origins, dataset), open_shares
    )

    # The blend weighs these candidates by their errors, and the planned prices multiply it.
    dispersions = [one.dispersion for one in spreads]
    priced = [structural.structure.price_factor(origin) for origin in origins]
    blends = combine(
        candidates, windows, hierarchy.level, dispersions, list(structural.departure), priced, dataset
    )
    bases = [one.mean for one in blends]

    # Reconciliation makes the means add up: over time if that is asked for, and across the hierarchy.
    if dataset.temporal_reconciliation:
        factors, _ = temporal_factors(panel, nodes, windows, bases, shares, dataset)
        bases = [base * factor for base, factor in zip(bases, factors, strict=True)]
    means = reconcile_across(panel, hierarchy, windows, bases, structural.zeros, dataset)

    # The errors give the means a distribution. It is wider where the backtest knew drivers that have no plan.
    baselines = [
        Baseline(
            np.nan_to_num(structural.structure.at(origin)) * factor * share, spread.dispersion, spread.shapes
        )
        for origin, factor, share, spread in zip(origins, priced, open_shares, spreads, strict=True)
    ]
    (distribution,) = predictives(
        panel, hierarchy, windows, means, baselines, [len(origins) - 1], dataset.uncertainty.method
    )
    if unplanned:
        responding = plan_share(
            blends[-1].weights, candidates.models, responding_models(dataset, candidates.models, unplanned)
        )
        effects = unplanned_factors(panel, origins, structural.responses, unplanned)
        distribution = widened(
            distribution, means[:-1], without_plan(means, effects, responding, hierarchy)[:-1]
        )
    return Outcome(windows, candidates, priced, blends, means, distribution)
