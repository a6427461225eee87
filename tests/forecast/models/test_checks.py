"""Each check of `shelfcast.testing` fails for a model with the fault that it looks for."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from shelfcast import testing
from shelfcast.core.errors import UserError
from shelfcast.forecast.models.own.interface import Model
from shelfcast.testing import CHECKS, Subject, check_model


class Mean(Model):
    def predict(self, history):
        return self.level(history.demand)[:, None] * np.ones(history.horizon)

    def level(self, demand):
        return np.nanmean(demand, 1)


class NeverLow(Mean):
    def level(self, demand):
        return np.maximum(super().level(demand), 2)


class FillsFromNeighbours(Mean):
    def level(self, demand):
        return np.where(np.isnan(demand), np.nanmedian(demand), demand).mean(1)


class KeepsRows(Mean):
    def fit(self, history):
        self.means = super().predict(history)

    def predict(self, history):
        return self.means


class Unseeded(Mean):
    draws = count()

    def fit(self, history):
        self.noise = next(self.draws) / 1000

    def level(self, demand):
        return super().level(demand) + self.noise


class KeepsLength(Mean):
    def fit(self, history):
        self.weights = np.ones(history.demand.shape[1])

    def level(self, demand):
        return super().level(demand * self.weights)


class Median(Mean):
    def level(self, demand):
        return np.nanmedian(demand, 1)


class Shrunk(Mean):
    def level(self, demand):
        return np.nansum(demand, 1) / (np.isfinite(demand).sum(1) + 1)


class IgnoresDrivers(Mean):
    drivers = ("known",)


class Halves:
    def fit(self, X, y):
        pass

    def predict(self, X):
        return np.full(len(X), 0.5)


FAULTS = [
    ("odd_series", NeverLow, "sold once or never"),
    ("other_series", FillsFromNeighbours, "when other series sold more"),
    ("other_series", KeepsRows, "cannot forecast other series"),
    ("stored_fit", Unseeded, "once its fit is restored"),
    ("mean", Median, "whose median is 0"),
    ("backtest", Unseeded, "two backtests"),
    ("backtest", KeepsLength, "failed on ordinary series: ValueError"),
    ("lone_observation", Shrunk, "forecast as 2.5"),
    ("promotion", IgnoresDrivers, "triples sales"),
    ("own_peak", Halves, "yearly peak"),
]


@pytest.mark.parametrize("check", CHECKS)
def test_a_check_names_the_fault(check):
    faults = [(model, words) for name, model, words in FAULTS if name == check]
    assert faults
    for model, words in faults:
        with pytest.raises(AssertionError, match=f"{check}: .*{words}"):
            check_model(model, skip=CHECKS.keys() - {check})


def test_a_sound_model_passes_and_a_check_can_be_skipped():
    check_model(Mean)
    check_model(IgnoresDrivers(), skip=["promotion"])
    with pytest.raises(UserError, match="Did you mean 'promotion'"):
        check_model(Mean, skip=["promo"])


def test_a_leak_in_the_structural_fit_is_found(monkeypatch):
    sound = testing.run_structural

    def leaking(panel, *arguments):
        return sound(replace(panel, demand=panel.demand + np.nanmedian(panel.demand) / 100), *arguments)

    monkeypatch.setattr(testing, "run_structural", leaking)
    with pytest.raises(AssertionError, match="when other series sold more"):
        CHECKS["other_series"](Subject.of("structural"))
