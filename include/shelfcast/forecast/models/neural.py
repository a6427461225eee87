"""Train a neuralforecast network on sampled windows.

The library's training loop is bypassed, because it rebuilds every window at each step and cannot scale a
window by what was known at its origin.
"""

import json
import logging
import warnings
from abc import abstractmethod
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.sampling import latest, sample_origins
from shelfcast.forecast.features.sequences import SequenceBuilder, Sequences
from shelfcast.forecast.models.base import Forecaster, SavedFit, Setup, TooLittleData
from shelfcast.forecast.models.losses import LOSSES
from shelfcast.forecast.neural import training
from shelfcast.forecast.neural.devices import select_device

_POINTS = 2_000_000  # the most values of one input that are in memory at once
_MIN_WINDOWS = 20
_HELD_OUT = 0.1  # the share of windows, the most recent, that is held out for early stopping
_CALIBRATION = 4000  # the most windows on which the bias is measured after training
# Demand is intermittent if less than this share of periods has a sale. It matches the usual ADI cutoff of
# 1.32.
_SPARSE = 0.75
_PREDICT_BATCH = 512

logging.getLogger("lightning_fabric.utilities.seed").disabled = True


class Network(Forecaster):
    # Some architectures forecast the change from their last input, which for a sparse series is mostly noise.
    # If this is set, the input gets one more period, whose value is the series' base rate.
    ANCHORED = False
    MIXED_PRECISION = True

    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._device = select_device(setup.device)
        self._seed = setup.seed if self.settings["seed"] is None else self.settings["seed"]

    @abstractmethod
    def _architecture(self, **common: Any) -> torch.nn.Module: ...

    def fit(self, panel: Panel, cells: Flags) -> None:
        settings, horizon = self.settings, panel.horizon
        self._builder = SequenceBuilder.for_panel(panel, settings["input_size"])
        preset, on_gpu = self.setup.preset, self._device.type == "cuda"
        steps = settings["steps"] or preset.neural_steps * (preset.on_gpu if on_gpu else 1)
        budget = min(steps * settings["batch_size"], _POINTS // (self._builder.input_size + horizon))
        nodes, origins, _, _ = sample_origins(panel, cells, budget, 1, self._seed)
        sold = panel.demand[nodes, origins] > 0
        if len(nodes) < _MIN_WINDOWS or not sold.any():
            raise TooLittleData
        windows = self._builder.build(panel, nodes, origins, self.entry.drivers)
        by_class = "tweedie" if sold.mean() < _SPARSE else "mse"
        inputs = {"futr": windows.known, "hist": windows.past, "stat": windows.static}
        self._facts: dict[str, Any] = {
            "horizon": horizon,
            "loss": by_class if settings["loss"] == "auto" else settings["loss"],
            "inputs": {kind: list(named) for kind, named in inputs.items() if named},
        }
        self._create()

        # Cap the targets, so that one mistyped quantity cannot dominate the loss.
        highest = 3 * np.quantile(windows.target[windows.target > 0], 0.99)
        offset = windows.offset
        actual = np.minimum(windows.target, np.maximum(highest, 3 * offset))
        # The target is the ratio of sales to the structural forecast, weighted by the size of that forecast.
        target, units = self._tensor(actual / offset), self._tensor(windows.base_rate[:, None] * offset)
        weight = self._tensor(np.isfinite(actual) * np.minimum(offset, highest))
        batch, loss = self._inputs(windows), LOSSES[self._facts["loss"]]

        # An earlier window's horizon may reach into the held-out periods, and must not learn them.
        held_out = latest(origins, _HELD_OUT)
        unseen = ~held_out[:, None] & (origins[:, None] + np.arange(horizon) >= origins[held_out].min())
        before = weight * self._tensor(~unseen)

        def batch_loss(rows: Indices, holding_out: bool) -> torch.Tensor:
            each = loss.each(self._forward(batch, rows), target[rows].nan_to_num(), units[rows])
            counted = (before if holding_out else weight)[rows]
            return (each * counted).sum() / counted.sum()

        # Take fewer steps when there are few sales, to avoid overfitting.
        steps = settings["steps"] or min(steps, max(int(sold.sum()) // 5, 40))
        regimen = training.Regimen(
            steps,
            settings["batch_size"],
            settings["learning_rate"],
            self._seed,
            self.setup.seconds,
            mixed_precision=self.MIXED_PRECISION,
        )
        self._facts["steps"] = training.train(self._network, batch_loss, held_out, regimen)

        # Correct the bias on recent windows. Huber and quantile losses do not estimate the mean, and clipping
        # at zero biases any forecast.
        recent = np.argsort(origins, kind="stable")[-_CALIBRATION:]
        fitted = np.where(np.isfinite(actual[recent]), self._relative(batch, recent) * offset[recent], 0)
        self._facts["correction"] = float(ratio(np.nansum(actual[recent], dtype=np.float64), fitted.sum(), 1))

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        length, means = self._builder.input_size + panel.horizon, []
        for block in np.array_split(nodes, -(-len(nodes) * length // _POINTS)):
            windows = self._builder.build(panel, block, np.full(len(block), panel.length), self.entry.drivers)
            relative = self._relative(self._inputs(windows), np.arange(len(block)))
            means.append(relative * windows.offset * windows.base_rate[:, None])
        return self._facts["correction"] * np.vstack(means)

    def save(self) -> SavedFit:
        described = self._facts | {"windows": asdict(self._builder), "settings": self.settings}
        return {
            "network.json": json.dumps(described).encode(),
            "weights.safetensors": training.weights_file(self._network),
        }

    def load(self, files: SavedFit) -> None:
        self._facts = json.loads(files["network.json"])
        self._builder, self.settings = (
            SequenceBuilder(**self._facts.pop("windows")),
            self._facts.pop("settings"),
        )
        self._create()
        training.load_weights(self._network, files["weights.safetensors"])

    def _create(self) -> None:
        training.reset(self._seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about options of the library's loop
            self._network = self._architecture(
                h=self._facts["horizon"],
                input_size=self._builder.input_size + self.ANCHORED,
                loss=LOSSES[self._facts["loss"]].head,
                random_seed=self._seed,
                **{f"{kind}_exog_list": names for kind, names in self._facts["inputs"].items()},
            ).to(self._device)

    def _inputs(self, windows: Sequences) -> dict[str, torch.Tensor | None]:
        def stacked(*channels: Floats, anchor: float = 0) -> torch.Tensor | None:
            if not channels:
                return None
            values = np.stack(channels, -1, dtype=np.float32)
            if self.ANCHORED and values.ndim == 3:
                values = np.insert(values, self._builder.input_size, anchor, 1)
            return self._tensor(values)

        return {
            "insample_y": stacked(windows.demand),
            "insample_mask": stacked(windows.observed, anchor=1),
            "futr_exog": stacked(*windows.known.values()),
            "hist_exog": stacked(*windows.past.values()),
            "stat_exog": stacked(*windows.static.values()),
        }

    def _forward(self, batch: dict[str, torch.Tensor | None], rows: Indices) -> torch.Tensor:
        out = self._network({name: None if one is None else one[rows] for name, one in batch.items()})
        return out.float().reshape(len(rows), self._facts["horizon"], -1)

    def _relative(self, batch: dict[str, torch.Tensor | None], rows: Indices) -> Floats:
        """Forecasts as multiples of the offsets."""
        means = []
        with torch.no_grad():
            for some in np.array_split(rows, -(-len(rows) // _PREDICT_BATCH)):
                training.reset(self._seed)  # Informer samples its keys
                means.append(LOSSES[self._facts["loss"]].mean(self._forward(batch, some)).cpu().numpy())
        return np.vstack(means).astype(np.float64)

    def _tensor(self, values: Floats) -> torch.Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._device)
