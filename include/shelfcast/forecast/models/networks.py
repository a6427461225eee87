"""The architectures, from neuralforecast."""

from collections import Counter
from typing import Any

import numpy as np
from neuralforecast import models
from torch.nn import Module

from shelfcast.core.arrays import Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.input_kinds import source_of
from shelfcast.forecast.models.neural import Network


class Mlp(Network):
    def _architecture(self, **common: Any) -> Module:
        return models.MLP(
            hidden_size=self.settings["hidden_size"], num_layers=self.settings["layers"], **common
        )


class Nbeats(Network):
    ANCHORED = True

    def _architecture(self, **common: Any) -> Module:
        # One step ahead has no trend or season to interpolate.
        stacks = ["identity", "trend", "seasonality"] if common["h"] > 1 else 3 * ["identity"]
        return models.NBEATS(stack_types=stacks, **_blocks(self.settings), **common)


class Nhits(Network):
    ANCHORED = True

    def _architecture(self, **common: Any) -> Module:
        return models.NHITS(
            n_pool_kernel_size=self.settings["pool_kernels"],
            n_freq_downsample=self.settings["downsample"],
            **_blocks(self.settings),
            **common,
        )


class Tcn(Network):
    def _architecture(self, **common: Any) -> Module:
        size = self.settings["hidden_size"]
        return models.TCN(encoder_hidden_size=size, decoder_hidden_size=size, **common)


class Tft(Network):
    def _architecture(self, **common: Any) -> Module:
        return models.TFT(n_rnn_layers=self.settings["layers"], **_attention(self.settings), **common)

    def importance(self, panel: Panel, nodes: Indices) -> dict[str, float]:
        """By the weights of its variable selection networks, for the largest series."""
        volume = panel.sales[nodes, -panel.spans.recent :].sum(1)
        # The network keeps its variable selection weights from the last batch that it saw.
        self.predict(panel, nodes[np.argsort(-volume, kind="stable")[:256]])
        network: Any = self._network
        tables, shares = network.feature_importances(), Counter[str]()
        for title, table in tables.items():
            for name, weight in (table["importance"] if title.startswith("Static") else table.mean()).items():
                shares[source_of(name, panel)] += weight / len(tables)
        return {name: round(float(share), 4) for name, share in shares.items()}


class Transformer(Network):
    def _architecture(self, **common: Any) -> Module:
        return models.VanillaTransformer(**_encoder(self.settings), **common)


class Informer(Network):
    def _architecture(self, **common: Any) -> Module:
        return models.Informer(**_encoder(self.settings), **common)


class Autoformer(Network):
    # Its FFT takes no bfloat16, and float16 only at lengths that are a power of two.
    MIXED_PRECISION = False

    def _architecture(self, **common: Any) -> Module:
        window = min(25, common["input_size"] // 2 | 1)
        return models.Autoformer(MovingAvg_window=window, factor=1, **_encoder(self.settings), **common)


class PatchTst(Network):
    def _architecture(self, **common: Any) -> Module:
        settings, patch = self.settings, max(common["input_size"] // 4, 2)
        return models.PatchTST(
            hidden_size=settings["hidden_size"],
            linear_hidden_size=2 * settings["hidden_size"],
            encoder_layers=settings["layers"],
            n_heads=settings["heads"],
            dropout=settings["dropout"],
            fc_dropout=settings["dropout"],
            patch_len=patch,
            stride=patch // 2,
            revin=False,  # the windows come scaled
            **common,
        )


def _blocks(settings: dict[str, Any]) -> dict[str, Any]:
    return {"n_blocks": 3 * [settings["blocks"]], "mlp_units": 3 * [2 * [settings["hidden_size"]]]}


def _attention(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "hidden_size": settings["hidden_size"],
        "n_head": settings["heads"],
        "dropout": settings["dropout"],
    }


def _encoder(settings: dict[str, Any]) -> dict[str, Any]:
    return _attention(settings) | {"encoder_layers": settings["layers"]}
