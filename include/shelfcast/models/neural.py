"""NHITS from neuralforecast, on a GPU when there is one."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import torch
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MSE
from neuralforecast.models import NHITS

from shelfcast.features.sampling import sample_origins
from shelfcast.features.sequences import SequenceBuilder, Sequences
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel, ratio

_BATCH = 128
_POINTS = 3_000_000  # in one frame
_MIN_WINDOWS = 20
_CALIBRATION = 4000  # windows


def accelerator() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


class Nhits(Model):
    """Each window goes to the library as a series of its own. Given whole series, it cuts all their
    windows anew at every step, and cannot scale a window by what was known at its origin."""

    def fit(self, panel: Panel, cells: Flags) -> None:
        self._builder = SequenceBuilder.for_panel(panel)
        size = self._builder.input_size
        budget = min(self.preset.neural_steps * _BATCH, _POINTS // (size + panel.horizon))
        nodes, origins, _ = sample_origins(panel, cells, budget, 1, self.seed)
        if len(nodes) < _MIN_WINDOWS:
            raise TooLittleData("too little history to train on")
        windows = self._builder.build(panel, nodes, origins)
        sales = int((panel.demand[nodes, origins] > 0).sum())
        with _quiet():
            network = NHITS(
                h=panel.horizon,
                input_size=size + 1,
                futr_exog_list=_names("known", windows.known),
                hist_exog_list=_names("past", windows.past),
                stat_exog_list=_names("static", windows.static),
                mlp_units=3 * [[64, 64]],
                learning_rate=3e-3,
                loss=MSE(),  # its minimiser is the mean, and only means add up
                # With few sales to learn from, more steps would learn them by heart.
                max_steps=min(self.preset.neural_steps, max(sales // 10, 30)),
                batch_size=_BATCH,
                valid_batch_size=4096,
                windows_batch_size=None,
                random_seed=self.seed,
                accelerator=accelerator(),
                devices=1,
                logger=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                enable_checkpointing=False,
            )
            self._engine = NeuralForecast([network], freq=1)
            self._engine.fit(_long(windows, size), static_df=_static(windows))
        # Errors relative to the level, and clipping at zero, both bias the sum of sparse forecasts.
        latest = self._builder.build(panel, nodes[-_CALIBRATION:], origins[-_CALIBRATION:])
        observed = latest.observed[:, size:] * np.sqrt(latest.level)[:, None]
        actual, fitted = (latest.demand[:, size:] * observed).sum(), (self._relative(latest) * observed).sum()
        self._correction = float(ratio(actual, fitted, 1))

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        size, means = self._builder.input_size, []
        for block in np.array_split(nodes, -(-len(nodes) * (size + panel.horizon) // _POINTS)):
            windows = self._builder.build(panel, block, np.full(len(block), panel.length))
            means.append(self._correction * self._relative(windows) * windows.level[:, None])
        return np.vstack(means)

    def _relative(self, windows: Sequences) -> Floats:
        """Forecasts as multiples of each window's level."""
        size = self._builder.input_size
        frame = _long(windows, size)
        history, future = frame[frame["ds"] <= size], frame[frame["ds"] > size]
        with _quiet():
            out = self._engine.predict(history, static_df=_static(windows), futr_df=future)
        centred = out.sort_values(["unique_id", "ds"])["NHITS"].to_numpy()
        return np.maximum(centred + 1, 0).reshape(len(windows.level), -1)


def _names(kind: str, inputs: list[Floats]) -> list[str]:
    return [f"{kind}{n}" for n in range(len(inputs))]


def _long(windows: Sequences, size: int) -> pd.DataFrame:
    """NHITS forecasts the change from its last input, which for a sparse series is mostly noise. So
    demand is centred on the level, and the `size` inputs are followed by one more that stands at it."""
    names = ["y", "available_mask", *_names("known", windows.known), *_names("past", windows.past)]
    arrays = [windows.demand - 1, windows.observed, *windows.known, *windows.past]
    columns = {
        name: np.insert(one.astype(np.float32), size, 0, axis=1).ravel()
        for name, one in zip(names, arrays, strict=True)
    }
    series, steps = np.divmod(np.arange(len(columns["y"])), windows.demand.shape[1] + 1)
    return pd.DataFrame({"unique_id": series, "ds": steps, **columns})


def _static(windows: Sequences) -> pd.DataFrame:
    columns = dict(zip(_names("static", windows.static), windows.static, strict=True))
    return pd.DataFrame({"unique_id": np.arange(len(windows.level)), **columns})


@contextmanager
def _quiet() -> Iterator[None]:
    # Results vary with the number of threads, and a network this small gains little from more.
    torch.set_num_threads(1)
    for name in ("pytorch_lightning", "lightning_fabric", "lightning"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
