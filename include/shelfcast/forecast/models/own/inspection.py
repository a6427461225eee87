"""Look at a dataset's own models before a run does any work."""

from shelfcast.core.catalog import PRESETS, SEGMENTS
from shelfcast.core.config import Dataset
from shelfcast.core.config.own_models import OwnModel
from shelfcast.forecast.models.base import Setup, create_model
from shelfcast.forecast.models.own.adapter import Adapter
from shelfcast.forecast.models.own.loading import find


def with_models_inspected(dataset: Dataset) -> Dataset:
    """The dataset with what `Dataset.model_entry` needs to know. A wrong model raises a `UserError`."""
    used = {*dataset.backtest.models, *(name for one in SEGMENTS for name in dataset.models_for(one))}
    found = {
        name: _inspected(name, own, dataset.horizon) if name in used else own
        for name, own in dataset.own_models.items()
    }
    return dataset.model_copy(update={"own_models": found})


def _inspected(name: str, own: OwnModel, horizon: int) -> OwnModel:
    own = own.model_copy(update={"kind": find(name, own.model).kind})
    # On the CPU, since the worker that starts a run may have no GPU.
    adapter = create_model(name, Setup(own.entry, PRESETS["fast"], own.settings, device="cpu"))
    assert isinstance(adapter, Adapter)
    stated = own.model_dump(include={"neural", "slow"}, exclude_none=True)
    return own.model_copy(update=adapter.inspect(horizon) | stated)
