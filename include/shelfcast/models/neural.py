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

from shelfcast.features.calendar import calendar_features
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Flags, Floats, Indices, Panel, impute, observed_mean

_TRAINING_POINTS = 2_000_000
_PREDICT_SERIES = 20_000
_HIGHEST = 30  # times the series' level: squared error would chase a lone spike
_MAX_ONE_HOT = 12


def accelerator() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


class Nhits(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        horizon = panel.horizon
        self._input_size = max(min(max(3 * horizon, 2 * panel.spans.recent), panel.length // 3), 2)
        length = min(panel.length, max(3 * panel.spans.year, 12 * (self._input_size + horizon)))
        nodes = np.flatnonzero(cells[:, -1] & (np.isfinite(panel.demand[:, -length:]).sum(1) > 1))
        if not len(nodes) or length < self._input_size + horizon:
            raise TooLittleData("too little history to train on")
        kept = np.random.default_rng(self.seed).permutation(nodes)[: max(_TRAINING_POINTS // length, 1)]
        sample = panel.take(np.sort(kept))
        self._cycles = [name for name, (values, _) in calendar_features(panel).items() if values.any()]
        self._moments = {
            name: (observed_mean(one.values.ravel(), 0), np.nan_to_num(one.values).std() or 1)
            for name, one in (sample.known | sample.past).items()
        }
        history, future, static, _ = self._frames(sample, length)
        ahead = [column for column in future if column.startswith("x")]
        with self._quiet():
            network = NHITS(
                h=horizon,
                input_size=self._input_size,
                futr_exog_list=ahead,
                hist_exog_list=[column for column in history if column.startswith("past")],
                stat_exog_list=[column for column in static if column != "unique_id"],
                mlp_units=3 * [[128, 128]],
                loss=MSE(),  # its minimiser is the mean, and only means add up
                max_steps=self.preset.neural_steps,
                batch_size=32,
                valid_batch_size=1024,
                windows_batch_size=256,
                random_seed=self.seed,
                accelerator=accelerator(),
                devices=1,
                logger=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                enable_checkpointing=False,
            )
            self._engine = NeuralForecast([network], freq=1)
            self._engine.fit(history, static_df=static)

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        means = []
        for block in np.array_split(nodes, -(-len(nodes) // _PREDICT_SERIES)):
            history, future, static, level = self._frames(panel.take(block), self._input_size)
            with self._quiet():
                out = self._engine.predict(history, static_df=static, futr_df=future)
            means.append(
                out.sort_values(["unique_id", "ds"])["NHITS"].to_numpy().reshape(len(block), -1) * level
            )
        return np.vstack(means)

    def _frames(self, panel: Panel, length: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, Floats]:
        """The last `length` periods and the horizon, as neuralforecast's long frames; and the levels."""
        count, width = len(panel.start), length + panel.horizon
        lifetime = observed_mean(panel.demand, 0)
        level = np.fmax(observed_mean(panel.demand[:, -4 * panel.spans.recent :]), 0.5 * lifetime)[:, None]
        scaled = impute(panel.demand, panel.spans.recent)[:, -length:] / np.where(level > 0, level, 1)
        inputs = [self._standard(panel, name)[:, -width:] for name in panel.known]
        for name, (values, cycle) in calendar_features(panel).items():
            if name in self._cycles:
                angle = 2 * np.pi * values[-width:] / cycle
                inputs += [np.tile(np.sin(angle), (count, 1)), np.tile(np.cos(angle), (count, 1))]

        def long(periods: slice, **columns: Floats | Flags) -> pd.DataFrame:
            steps = np.arange(width)[periods]
            columns |= {f"x{n}": values[:, periods] for n, values in enumerate(inputs)}
            index = {"unique_id": np.repeat(np.arange(count), len(steps)), "ds": np.tile(steps, count)}
            return pd.DataFrame(
                index | {name: one.ravel().astype(np.float32) for name, one in columns.items()}
            )

        history = long(
            slice(length),
            y=np.minimum(np.nan_to_num(scaled, nan=1), _HIGHEST),
            available_mask=np.isfinite(panel.demand[:, -length:]),
            **{f"past{n}": self._standard(panel, name)[:, -length:] for n, name in enumerate(panel.past)},
        )
        static = pd.DataFrame({"unique_id": np.arange(count), "log_level": np.log1p(level[:, 0]) / 5})
        if cluster := panel.static.get("cluster"):
            for code in range(1, _MAX_ONE_HOT):
                static[f"cluster{code}"] = (cluster.values == code).astype(float)
        return history, long(slice(length, None)), static, level

    def _standard(self, panel: Panel, name: str) -> Floats:
        driver = (panel.known | panel.past)[name]
        if driver.categorical:
            return (driver.values > 0).astype(np.float32)
        mean, deviation = self._moments[name]
        return np.clip(np.nan_to_num((driver.values - mean) / deviation), -5, 5)

    @contextmanager
    def _quiet(self) -> Iterator[None]:
        # Results vary with the number of threads, and a network this small gains little from more.
        torch.set_num_threads(1)
        for name in ("pytorch_lightning", "lightning_fabric", "lightning"):
            logging.getLogger(name).setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
