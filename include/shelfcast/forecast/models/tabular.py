"""An ensemble of small MLPs on LightGBM's features.

Their errors differ from the trees', so the two blend well.
"""

import json
from dataclasses import asdict

import numpy as np
import torch
from torch import Tensor, nn

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.direct import Design
from shelfcast.forecast.features.encoding import Encoding
from shelfcast.forecast.features.sampling import latest
from shelfcast.forecast.models.base import SavedFit, Setup
from shelfcast.forecast.models.direct import Direct, Examples
from shelfcast.forecast.neural import training
from shelfcast.forecast.neural.devices import select_device

_UNITS, _BATCH = 64, 512
_POWER = 1.1  # the variance power of the Tweedie loss
_LATEST = 0.2  # the bias correction is measured on this share of the rows, the most recent


class _Network(nn.Module):
    """Outputs the log of the mean relative to the offset. Before training, that output is zero."""

    def __init__(self, width: int, codes: int) -> None:
        super().__init__()
        self.numbers, self.labels = (
            nn.Linear(width, _UNITS),
            nn.EmbeddingBag(codes, _UNITS, mode="sum", padding_idx=0),
        )
        self.hidden = nn.Sequential(nn.SiLU(), nn.Linear(_UNITS, _UNITS), nn.SiLU())
        self.out, self.linear = nn.Linear(_UNITS, 1), nn.Linear(width, 1)
        for weights in (self.labels.weight, *self.out.parameters(), *self.linear.parameters()):
            nn.init.zeros_(weights)

    def forward(self, numbers: Tensor, codes: Tensor) -> Tensor:
        hidden = self.hidden(self.numbers(numbers) + self.labels(codes))
        return (self.out(hidden) + 0.2 * self.linear(numbers))[:, 0].float().clamp(-12, 6)


class Tabular(Direct):
    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._device = select_device(setup.device)

    def _learn(self, examples: Examples, panel: Panel) -> None:
        setup, design = self.setup, examples.design
        self._create(Encoding.of(design, panel), setup.preset.networks)
        numbers, codes = self._inputs(design.matrix)
        relative, weights = examples.beside(design.tempered(0))
        usual = float(np.average(relative, weights=weights))
        target, weight = (numbers.new_tensor(one) for one in (relative / usual, weights))
        # Take fewer steps when there are few sales, to avoid overfitting.
        steps = min(max(examples.sales // 25, 100), 4 * setup.preset.neural_steps)
        seconds = setup.seconds and setup.seconds / len(self._networks)
        for number, network in enumerate(self._networks):

            def loss(rows: Indices, _: bool, network: nn.Module = network) -> Tensor:
                out = network(numbers[rows], codes[rows])
                gain = target[rows] * ((1 - _POWER) * out).exp() / (1 - _POWER)
                return (weight[rows] * (((2 - _POWER) * out).exp() / (2 - _POWER) - gain)).mean()

            regimen = training.Regimen(steps, _BATCH, 5e-3, setup.seed + number, seconds, weight_decay=0.1)
            training.train(network, loss, np.zeros(len(target), bool), regimen)

        recent = latest(examples.period, _LATEST)
        counted, self._scale = weights[recent] * np.sqrt(design.base_rate[recent]), 1.0
        sold, fitted = relative[recent] @ counted, self._relative(design.matrix[recent]) @ counted
        self._scale = float(np.clip(ratio(sold, fitted, usual), usual / 2, usual * 2))

    def _forecast(self, design: Design) -> Floats:
        return self._relative(design.matrix) * design.tempered(0)

    def _relative(self, matrix: Floats) -> Floats:
        inputs = self._inputs(matrix)
        with torch.no_grad():
            means = torch.stack([network(*inputs).exp() for network in self._networks]).mean(0)
        return self._scale * means.cpu().numpy().astype(np.float64)

    def save(self) -> SavedFit:
        facts = {"encoding": asdict(self._encoding), "scale": self._scale, "networks": len(self._networks)}
        return {
            "network.json": json.dumps(facts).encode(),
            "weights.safetensors": training.weights_file(self._networks),
        }

    def load(self, files: SavedFit) -> None:
        facts = json.loads(files["network.json"])
        self._create(Encoding(**facts["encoding"]), facts["networks"])
        self._scale = facts["scale"]
        training.load_weights(self._networks, files["weights.safetensors"])

    def _create(self, encoding: Encoding, count: int) -> None:
        training.reset(self.setup.seed)
        self._encoding = encoding
        self._networks = nn.ModuleList(_Network(*encoding.sizes) for _ in range(count)).to(self._device)

    def _inputs(self, matrix: Floats) -> list[Tensor]:
        return [torch.as_tensor(one, device=self._device) for one in self._encoding(matrix)]
