"""Neural network disaggregation (Mancuso, section 3): trained on actual aggregates, fed forecast ones."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from shelfcast.core.arrays import Floats, Indices, coalesce, observed_mean, ratio, trailing_mean
from shelfcast.core.hierarchy import Hierarchy, grouping_matrix
from shelfcast.core.panel import Panel, impute
from shelfcast.forecast.features.calendar import calendar_features
from shelfcast.forecast.features.sampling import latest
from shelfcast.forecast.neural import training
from shelfcast.forecast.reconcile.nnd_network import Disaggregator
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.reconcile.tree import split

_WINDOW = 8
_YEARS = 3
_CHILDREN_PER_BATCH, _PARENTS_PER_BATCH = 60_000, 1000


def links(method: str, path: list[str], middle: str | None) -> list[tuple[str, str]]:
    """The pairs of levels that get a network."""
    path = path[path.index(middle) if middle else 0 :]
    return list(pairwise(path if method == "nnd_iterative" else dict.fromkeys([path[0], path[-1]])))


def train_networks(
    history: Panel,
    hierarchy: Hierarchy,
    pairs: list[tuple[str, str]],
    regimen: training.Regimen,
    device: torch.device,
) -> bytes:
    training.reset(regimen.seed)
    networks = torch.nn.ModuleList()
    for pair in pairs:
        link = _Link(history, hierarchy, *pair, device)
        networks.append(link.network)
        link.train(regimen)
    return training.weights_file(networks)


def disaggregate(problem: Problem, method: str) -> Floats:
    pairs, means = links(method, problem.path, problem.middle), problem.base
    training.reset(0)
    history = problem.history.whole()
    chain = [_Link(history, problem.hierarchy, *pair, torch.device("cpu")) for pair in pairs]
    training.load_weights(torch.nn.ModuleList(link.network for link in chain), problem.networks[method])
    for (upper, lower), link in zip(pairs, chain, strict=True):
        weights = np.zeros(means.shape)
        weights[link.children] = link.predict(means)
        means = split(problem, means, upper, lower, weights)  # the loss only encourages coherence
    return means[problem.hierarchy.bottom]


class _Link:
    def __init__(
        self, history: Panel, hierarchy: Hierarchy, upper: str, lower: str, device: torch.device
    ) -> None:
        self.children, first = np.unique(hierarchy.ancestors(lower), return_index=True)
        self._parents, self._parent = np.unique(hierarchy.ancestors(upper)[first], return_inverse=True)
        self._history, self._device, spans = history, device, history.spans
        self._demand = history.demand[self.children]
        self._aggregate = np.nan_to_num(impute(history.demand[self._parents], spans))
        self._scale = observed_mean(self._aggregate[:, -spans.year :], 0)[:, None]
        size = coalesce(trailing_mean(self._demand, 2 * spans.recent), np.zeros(1, np.float32))
        self._shares = ratio(size, (grouping_matrix(self._parent) @ size)[self._parent], 0).astype(np.float32)
        self._drivers = [
            _against_usual(
                1.0 * (one.values[self.children] > 0) if one.categorical else one.values[self.children],
                history,
            )
            for one in history.known.values()
        ]
        angles = np.column_stack(
            [2 * np.pi * values / n for values, n in calendar_features(history).values()]
        )
        self._calendar = np.hstack([np.sin(angles), np.cos(angles)])
        shape = _WINDOW, len(self._drivers), self._calendar.shape[1]
        self.network = Disaggregator(torch.as_tensor(self._parent), *shape).to(device)
        limits = 32, _CHILDREN_PER_BATCH // len(self.children), _PARENTS_PER_BATCH // len(self._parents)
        self._batch = max(min(limits), 1)

    def train(self, regimen: training.Regimen) -> None:
        history = self._history
        periods = np.arange(history.length)[history.horizon :][-_YEARS * history.spans.year :]
        if not len(periods):
            return
        windows = self._windows(self._aggregate)

        def loss(examples: Indices, _: bool) -> torch.Tensor:
            chosen = periods[examples]
            # With the shares of a horizon earlier, which is the most that a forecast would know.
            fitted = self._forward(windows, chosen, chosen - history.horizon)
            actual = ratio(self._demand[:, chosen], self._scale[self._parent]).T
            return self.network.loss(fitted, self._tensor(actual))

        training.train(self.network, loss, latest(periods, 0.15), replace(regimen, batch_size=self._batch))

    def predict(self, means: Floats) -> Floats:
        length = self._history.length
        windows = self._windows(np.hstack([self._aggregate, means[self._parents]]))
        with torch.no_grad():
            steps = [
                self._forward(windows, np.array([period]), np.array([length - 1]))[0].numpy()
                for period in range(length, len(self._history.dates))
            ]
        return np.maximum(np.column_stack(steps), 0)

    def _windows(self, aggregate: Floats) -> Floats:
        padded = np.pad(ratio(aggregate, self._scale, 0), ((0, 0), (_WINDOW - 1, 0)), constant_values=1)
        return sliding_window_view(padded, _WINDOW, 1)

    def _forward(self, windows: Floats, periods: Indices, known_at: Indices) -> torch.Tensor:
        drivers = np.zeros((len(periods), len(self.children), len(self._drivers)), np.float32)
        for number, values in enumerate(self._drivers):
            drivers[..., number] = values[:, periods].T
        inputs = (
            windows[:, periods].swapaxes(0, 1),
            drivers,
            self._calendar[periods],
            self._shares[:, known_at].T,
        )
        return self.network(*map(self._tensor, inputs))

    def _tensor(self, values: Floats) -> torch.Tensor:
        return torch.as_tensor(np.ascontiguousarray(values, np.float32), device=self._device)


def _against_usual(values: Floats, history: Panel) -> Floats:
    """Standardise a driver by each child's own mean and the standard deviation over all children.

    The mean is removed because the child's share already reflects it.
    """
    values = np.nan_to_num(values - observed_mean(values[:, : history.length])[:, None])
    return np.clip(ratio(values, values[:, : history.length].std(), 0), -5, 5).astype(np.float32)
