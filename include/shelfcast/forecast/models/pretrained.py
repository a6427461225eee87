"""Chronos-2 (Ansari et al.): pretrained on other people's series, so there is nothing to fit."""

import functools
import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.features.structural import structural_sequences
from shelfcast.forecast.models.base import SavedFit, Setup
from shelfcast.forecast.models.faults import is_machine_fault
from shelfcast.forecast.models.local import Stateless
from shelfcast.forecast.neural.devices import has_bfloat16, select_device

_YEARS, _CONTEXT = 3, (128, 512)  # years of history to use, and its bounds in periods
_SERIES = 2000  # the number of series whose inputs are in memory at once
_PERIODS_PER_COST = {"cpu": 2, "mps": 10, "cuda": 200}  # of a series' history, in the budget for slow models


class Chronos(Stateless):
    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._device, self._missing = select_device(setup.device), ""
        try:
            self._pipeline = _load(self.settings["pretrained"], self._device)
        except (UserError, Unavailable) as error:
            if setup.listed:
                raise
            # A preset chose it, and must also work where the weights cannot be downloaded.
            self._missing = str(error)

    def cost(self, panel: Panel) -> int:
        return max(self._context(panel) // _PERIODS_PER_COST[self._device.type], 1)

    def _context(self, panel: Panel) -> int:
        usual = int(np.clip(_YEARS * panel.spans.year, *_CONTEXT))
        return min(int(self.settings["input_size"] or usual), panel.length)

    def fit(self, panel: Panel, cells: Flags) -> None:
        if self._missing:
            raise UserError(self._missing)

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        means, context = np.full((len(nodes), panel.horizon), np.nan), self._context(panel)
        observed = np.flatnonzero(np.isfinite(panel.demand[nodes, -context:]).any(1))
        for first in range(0, len(observed), _SERIES):
            rows = observed[first : first + _SERIES]
            inputs = _inputs(panel.take(nodes[rows]), context)
            found = self._pipeline.predict(inputs, panel.horizon, batch_size=self.settings["batch_size"])
            quantiles = torch.cat(found).float().numpy().clip(0)
            means[rows] = mean_of_quantiles(quantiles, np.array(self._pipeline.quantiles))
        return means if panel.structure else panel.stretched(means)

    def save(self) -> SavedFit:
        return {"weights.json": json.dumps({"sha256": self._checksum()}).encode()}

    def load(self, files: SavedFit) -> None:
        """Check that the pretrained weights are the ones that the run used.

        Only their checksum is stored. If they had changed, a what-if would report that as the plan's effect.
        """
        if json.loads(files["weights.json"])["sha256"] != self._checksum():
            raise UserError(
                f"The weights of {self.settings['pretrained']!r} have changed since this run. "
                "Run the forecast again, and then the what-if."
            )

    def _checksum(self) -> str:
        digest = hashlib.sha256()
        for weights in self._pipeline.model.parameters():
            digest.update(weights.detach().float().cpu().numpy())
        return digest.hexdigest()


def mean_of_quantiles(quantiles: Floats, probabilities: Floats) -> Floats:
    """Approximate the mean by weighting each quantile by the share of outcomes that lie nearest to it.

    The library's "mean" is really the median, which is zero for sparse sales.
    """
    shares = np.diff(np.r_[0, (probabilities[1:] + probabilities[:-1]) / 2, 1])
    return np.einsum("nqh,q->nh", quantiles, shares)


def _inputs(panel: Panel, context: int) -> list[dict[str, Any]]:
    """The structural forecast stands for all drivers and seasons, which is quicker and more accurate."""
    rows, structure = np.arange(len(panel.start)), panel.structure
    if structure is None:
        return [_with_drivers(panel.since(panel.length - context), row) for row in range(len(rows))]
    priced, origins = replace(panel, structure=structure.priced()), np.full(len(rows), panel.length)
    past = structural_sequences(priced, rows, origins, context, np.ones(len(rows), np.float32))[0]
    return [
        {"target": sold.copy(), "past_covariates": {"s": before}, "future_covariates": {"s": after.copy()}}
        for sold, before, after in zip(
            panel.demand[:, -context:], past, structure.at(panel.length), strict=True
        )
    ]


def _with_drivers(panel: Panel, node: int) -> dict[str, Any]:
    def values(driver: Feature) -> np.ndarray:
        own = driver.values[node]
        return own.astype(str) if driver.categorical else own.copy()

    given = {name: values(driver) for name, driver in (panel.past | panel.known).items()}
    return {
        "target": panel.evened(panel.demand[node]).copy(),
        "past_covariates": {name: one[: panel.length] for name, one in given.items()},
        "future_covariates": {name: given[name][panel.length :] for name in panel.known},
    }


@functools.lru_cache(1)
def _load(source: str, device: torch.device) -> Any:
    try:
        from chronos import BaseChronosPipeline, Chronos2Pipeline
    except ModuleNotFoundError as error:
        raise UserError(
            f"The model chronos needs {error.name}, which is not installed. Run "
            "`pip install 'shelfcast[chronos]'` where neural jobs run, or take chronos out of `models`."
        ) from error
    mend = (
        "Set `model_settings.chronos.pretrained` to a Chronos-2 model: its name on Hugging "
        "Face or, where that cannot be reached, the absolute path of a folder that holds it."
    )
    try:
        pipeline = BaseChronosPipeline.from_pretrained(source, use_safetensors=True)
    except (OSError, ValueError) as error:
        # Judge by the message alone, because a wrong model name also raises OSError.
        if is_machine_fault(RuntimeError(error)):
            raise
        kind = Unavailable if "connect" in str(error) else UserError
        raise kind(f"{source!r} could not be loaded ({str(error).splitlines()[0]}). {mend}") from error
    if not isinstance(pipeline, Chronos2Pipeline):
        raise UserError(f"{source!r} is an older kind of Chronos, which takes no drivers. {mend}")
    pipeline.model.to(device, torch.bfloat16 if has_bfloat16(device) else torch.float32)
    return pipeline
