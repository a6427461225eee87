"""How a model is fitted from window to window, and what becomes of its errors."""

import lightgbm
import numpy as np
import pytest
import torch

from shelfcast.core.panel import Feature
from shelfcast.forecast.models.smoothing import Ets
from tests.forecast.models.helpers import counts, make_model, rolled
from tests.shop import make_panel


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB"),
        RuntimeError("CUDA error: an illegal memory access was encountered"),
        RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"),
        RuntimeError("MPS backend out of memory"),
        RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 80 bytes"),
        lightgbm.basic.LightGBMError("std::bad_alloc"),
        ImportError("libgomp.so.1: cannot open shared object file"),
        MemoryError(),
    ],
    ids=lambda error: type(error).__name__,
)
@pytest.mark.parametrize(("name", "method"), [("lightgbm", "fit"), ("ets", "_estimate")])
def test_a_fault_of_the_machine_fails_the_job(monkeypatch, error, name, method):
    model = make_model(name)
    monkeypatch.setattr(model, method, raising(error))
    with pytest.raises(type(error)):
        rolled(model, make_panel(counts()))


def test_a_fault_of_the_model_does_not(monkeypatch):
    monkeypatch.setattr(Ets, "fit", raising(RuntimeError("the column 'hip flasks' has too many bumps")))
    assert rolled(make_model("ets"), make_panel(counts()))[0].fell_back.all()


def test_a_window_is_refitted_once_the_history_has_grown_by_a_tenth(monkeypatch):
    model, seen = make_model("lightgbm"), []
    monkeypatch.setattr(model, "fit", lambda panel, _: seen.append(panel.length))
    monkeypatch.setattr(model, "predict", lambda _, nodes: np.ones((len(nodes), 4)))
    rolled(model, make_panel(counts()), [60, 64, 68, 72, 80])
    assert seen == [60, 68, 80]


def test_trees_also_learn_from_the_periods_that_stopped_them():
    promo = np.random.default_rng(0).random((40, 84)) < 0.3
    fair = (np.random.default_rng(1).random((40, 84)) < 0.3) & (np.arange(84) >= 72)
    known = {"promo": Feature(promo.astype("f4")), "fair": Feature(fair.astype("f4"))}
    panel = make_panel(counts(40, 80, 50 * (1 + promo[:, :80]) * (1 + fair[:, :80])), known=known)
    means, quiet = rolled(make_model("lightgbm"), panel)[0].means, ~promo[:, 80:]
    assert means[quiet & fair[:, 80:]].mean() / means[quiet & ~fair[:, 80:]].mean() > 1.5
