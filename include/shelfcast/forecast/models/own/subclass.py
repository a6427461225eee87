"""Run a subclass of `shelfcast.Model`."""

import json
from typing import Any

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.panel import CLUSTER, Panel
from shelfcast.forecast.models.base import SavedFit, Setup, TooLittleData
from shelfcast.forecast.models.own.adapter import Adapter, packed, unpacked
from shelfcast.forecast.models.own.interface import History

_ROLES = ("known", "past", "static")


class Subclass(Adapter):
    """A fit is stored as the history that it was made from, since only a pickle could hold the object."""

    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._model, self._loaded = self.source.create(self.settings), SavedFit()
        self._taught: tuple[Panel, Indices] | None = None

    def inspect(self, horizon: int) -> dict[str, Any]:
        drivers = self._model.drivers
        if not isinstance(drivers, tuple | list) or any(one not in _ROLES for one in drivers):
            raise self.source.error(f"its `drivers` are {drivers!r}. Make them a tuple of some of {_ROLES}.")
        return {"drivers": list(drivers), "neural": bool(self._model.neural)}

    def fit(self, panel: Panel, cells: Flags) -> None:
        if not self.entry.pooled:
            return
        if not len(nodes := np.flatnonzero(cells.any(1))):
            raise TooLittleData
        self._fit(self._history(panel, nodes))
        self._taught = panel, nodes

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        means = np.array(self._model.predict(self._history(panel, nodes)), np.float64)
        if means.shape != (len(nodes), panel.horizon):
            expected = len(nodes), panel.horizon
            raise ValueError(
                f"`predict` must return the shape (series, horizon): {expected}, not {means.shape}"
            )
        return panel.stretched(means)

    def save(self) -> SavedFit:
        if self._taught is None:
            return {}
        history = self._history(*self._taught)  # made anew, since the model may have changed its arrays
        drivers = [(role, name) for role in _ROLES for name in getattr(history, role)]
        arrays = {str(n): getattr(history, role)[name] for n, (role, name) in enumerate(drivers)}
        facts = {"horizon": history.horizon, "season": history.season, "drivers": drivers}
        return {
            "history.json": json.dumps(facts).encode(),
            "history.npz": packed(arrays | {"demand": history.demand, "dates": history.dates}),
        }

    def load(self, files: SavedFit) -> None:
        if files == self._loaded:  # several windows may share a fit
            return
        facts, arrays = json.loads(files["history.json"]), unpacked(files["history.npz"])
        drivers: dict[str, Any] = {role: {} for role in _ROLES}
        for n, (role, name) in enumerate(facts["drivers"]):
            drivers[role][name] = arrays[str(n)]
        sizes = facts["horizon"], facts["season"]
        self._fit(History(arrays["demand"], arrays["dates"], *sizes, self.setup.seed, **drivers))
        self._loaded = files

    def _fit(self, history: History) -> None:
        # A new object, so that a fit owes nothing to an earlier one.
        model = self.source.create(self.settings)
        model.fit(history)
        self._model, self._loaded = model, {}

    def _history(self, panel: Panel, nodes: Indices) -> History:
        drivers = {
            role: {
                name: one.values[nodes].astype(np.float64)
                for name, one in getattr(panel, role).items()
                if role in self.entry.drivers and name != CLUSTER
            }
            for role in _ROLES
        }
        demand, dates = panel.evened(panel.demand[nodes]).astype(np.float64), panel.dates.copy()
        return History(demand, dates, panel.horizon, panel.spans.season, self.setup.seed, **drivers)
