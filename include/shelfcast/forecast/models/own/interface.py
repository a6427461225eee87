"""The interface of a user's own model. It imports nothing heavier than NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class History:
    """What is known of some series at the time of a forecast. Arrays have a row for each series."""

    demand: NDArray[np.float64]  # series x periods; NaN before the first row, while closed or out of stock
    dates: NDArray[np.datetime64]  # of the periods, and then of the horizon
    horizon: int
    season: int  # periods in the main season, such as 7 for days and 52 for weeks
    seed: int
    known: Mapping[str, NDArray[np.float64]]  # by column: series x (periods + horizon)
    past: Mapping[str, NDArray[np.float64]]  # by column: series x periods
    static: Mapping[str, NDArray[np.float64]]  # by column: one value for each series


class Model(ABC):
    """Subclass this, and write `predict`. The model's settings are the arguments of its `__init__`."""

    drivers: ClassVar[tuple[Literal["known", "past", "static"], ...]] = ()  # which of them `History` holds
    neural: ClassVar[bool] = False  # whether its jobs go to the neural queue and pool

    def fit(self, history: History) -> None:  # noqa: B027 (optional)
        """Learn what the series have in common. Leave it out if each series is forecast on its own.

        It is called again in place of storing the model, so the same history must give the same fit.
        """

    @abstractmethod
    def predict(self, history: History) -> ArrayLike:
        """Mean demand as series x horizon, with NaN for a series that it cannot forecast.

        The series may be others than `fit` saw, and their history may be longer.
        """
