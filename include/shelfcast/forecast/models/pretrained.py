"""Chronos-2 (Ansari et al.): pretrained on other people's series, so there is nothing to fit."""

import functools
import hashlib
import json
from typing import Any

import numpy as np
import torch

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.models.base import SavedFit, Setup
from shelfcast.forecast.models.faults import is_machine_fault
from shelfcast.forecast.models.local import Stateless
from shelfcast.forecast.neural.devices import select_device

_YEARS, _CONTEXT = 3, (128, 2048)  # years of history to use, and its bounds in periods
_SERIES = 2000  # the number of series whose inputs are in memory at once


class Chronos(Stateless):
    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._pipeline = _load(self.settings["pretrained"], select_device(setup.device))

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        context = self.settings["input_size"] or int(np.clip(_YEARS * panel.spans.year, *_CONTEXT))
        panel = panel.since(max(panel.length - context, 0))
        means = np.full((len(nodes), panel.horizon), np.nan)
        observed = np.flatnonzero(np.isfinite(panel.demand[nodes]).any(1))
        for first in range(0, len(observed), _SERIES):
            rows = observed[first : first + _SERIES]
            quantiles = self._quantiles(panel, nodes[rows])
            means[rows] = mean_of_quantiles(quantiles.clip(0), np.array(self._pipeline.quantiles))
        return panel.stretched(means)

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

    def _quantiles(self, panel: Panel, nodes: Indices) -> Floats:
        """Nodes x probabilities x horizon."""
        inputs = [_with_drivers(panel, node) for node in nodes]
        found = self._pipeline.predict(inputs, panel.horizon, batch_size=self.settings["batch_size"])
        return torch.cat(found).float().numpy()


def mean_of_quantiles(quantiles: Floats, probabilities: Floats) -> Floats:
    """Approximate the mean by weighting each quantile by the share of outcomes that lie nearest to it.

    The library's "mean" is really the median, which is zero for sparse sales.
    """
    shares = np.diff(np.r_[0, (probabilities[1:] + probabilities[:-1]) / 2, 1])
    return np.einsum("nqh,q->nh", quantiles, shares)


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
    pipeline.model.to(device)
    return pipeline
