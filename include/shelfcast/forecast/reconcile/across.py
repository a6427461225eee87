"""Reconcile every window across the hierarchy, for a panel that holds every node."""

from collections.abc import Sequence

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS, PRESETS
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.reconcile.choose import method_weights, mixed, try_methods
from shelfcast.forecast.reconcile.history import PanelHistory
from shelfcast.forecast.reconcile.pose import node_columns, posed


def reconciliation_method(dataset: Dataset) -> str:
    return dataset.reconciliation if dataset.keys else "bottom_up"


def reconcile_across(
    panel: Panel,
    hierarchy: Hierarchy,
    windows: Sequence[Window],
    bases: Sequence[Floats],
    zeros: Sequence[Flags] | Flags,
    dataset: Dataset,
) -> list[Floats]:
    """Each window's coherent means. A run does the same with a task for each window."""
    method, origins, tried, scores = reconciliation_method(dataset), [one.origin for one in windows], [], []
    panel = panel.without_planned_prices()  # a network would learn a response of its own
    trained = disaggregating_networks(method, panel, hierarchy, origins, dataset)
    for number, origin in enumerate(origins):
        columns = node_columns(
            method, number, len(windows), windows.__getitem__, bases.__getitem__, zeros[number]
        )
        networks = {method: trained[max(one for one in trained if one <= origin)]} if trained else {}
        history = PanelHistory(panel.until(origin), hierarchy)
        means, score = try_methods(method, *posed(columns, hierarchy, history, origin, dataset, networks))
        tried.append(means)
        scores.append(score)
    return list(map(mixed, method_weights(method, scores), tried))


def disaggregating_networks(
    method: str, panel: Panel, hierarchy: Hierarchy, origins: Sequence[int], dataset: Dataset
) -> dict[int, bytes]:
    """The networks that a neural method needs, trained at the first origin and at the last."""
    if method not in NEURAL_RECONCILIATIONS:
        return {}
    from shelfcast.forecast.neural.devices import select_device
    from shelfcast.forecast.neural.training import Regimen
    from shelfcast.forecast.reconcile.nnd import links, train_networks

    pairs, device = (
        links(method, dataset.tree_path, dataset.tree_middle),
        select_device(dataset.compute.device),
    )
    steps = PRESETS[dataset.preset].neural_steps
    regimen = Regimen(steps, 32, 1e-2, dataset.seed, dataset.compute.fit_seconds)
    return {
        origin: train_networks(panel.until(origin), hierarchy, pairs, regimen, device)
        for origin in sorted({origins[0], origins[-1]})
    }
