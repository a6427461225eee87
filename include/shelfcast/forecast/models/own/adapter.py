"""What the adapters of all kinds of own model share."""

import io
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from shelfcast.forecast.models.base import Forecaster, Setup
from shelfcast.forecast.models.own.loading import find


class Adapter(Forecaster):
    def __init__(self, name: str, setup: Setup) -> None:
        self.source = find(name, setup.entry.source)
        super().__init__(name, setup)

    @abstractmethod
    def inspect(self, horizon: int) -> dict[str, Any]:
        """Raise a `UserError` if the model or its settings cannot work.

        Returns what the model says of itself: its `drivers`, and whether it is `neural` or `slow`.
        """


def packed(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpacked(content: bytes) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(content), allow_pickle=False))
