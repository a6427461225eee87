"""Encode a design matrix for a network, which unlike trees cannot take missing values or raw label codes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices, observed_mean
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.calendar import calendar_features
from shelfcast.forecast.features.direct import Design

_LABELLED = (
    "hour",
    "weekday",
    "easter",
    "christmas",
    "from_holiday",
)  # their effects are not smooth
_HARMONICS = {"day": 2, "time_of_year": 4}
_GAP = -99.0  # a missing label


@dataclass(frozen=True)
class Encoding:
    """How each column of a design is encoded. The integers in the lists are column positions."""

    numbers: list[int]
    means: list[float]
    deviations: list[float]
    gapped: list[int]
    waves: list[tuple[int, float]]  # with their angular frequencies
    labels: list[tuple[int, list[float]]]  # with the values seen

    @classmethod
    def of(cls, design: Design, panel: Panel) -> Self:
        names, sample = design.names, design.matrix[:: len(design.matrix) // 20_000 + 1]
        labelled = [n for n, name in enumerate(names) if n in design.categorical or name in _LABELLED]
        columns = _compressed(sample).T
        means = observed_mean(columns, 0)
        deviations, gaps = np.sqrt(observed_mean((columns - means[:, None]) ** 2, 0)), np.isnan(columns)
        rest = [n for n in range(len(names)) if n not in labelled]
        numbers = [n for n in rest if deviations[n] > 1e-6]
        return cls(
            numbers,
            means[numbers].tolist(),
            deviations[numbers].tolist(),
            gapped=list({gaps[n].tobytes(): n for n in rest if 0.01 < gaps[n].mean() < 0.99}.values()),
            waves=[
                (names.index(name), 2 * np.pi * (k + 1) / cycle)
                for name, (_, cycle) in calendar_features(panel).items()
                for k in range(_HARMONICS.get(name, 0))
                if names.index(name) in numbers
            ],
            labels=[(n, np.unique(np.nan_to_num(design.matrix[:, n], nan=_GAP)).tolist()) for n in labelled],
        )

    @property
    def sizes(self) -> tuple[int, int]:
        """How many numbers a row has, and how many codes there are."""
        width = len(self.numbers) + len(self.gapped) + 2 * len(self.waves)
        return width, 1 + sum(len(seen) for _, seen in self.labels)

    def __call__(self, matrix: Floats) -> tuple[Floats, Indices]:
        """Standardised numbers, and label codes that are distinct across columns. 0 is a label never seen."""
        scaled = (_compressed(matrix[:, self.numbers]) - np.array(self.means, "f4")) / np.array(
            self.deviations, "f4"
        )
        waves = [2**0.5 * wave(speed * matrix[:, n]) for n, speed in self.waves for wave in (np.sin, np.cos)]
        numbers = np.column_stack(
            [np.nan_to_num(scaled).clip(-6, 6), np.isnan(matrix[:, self.gapped]), *waves]
        )
        codes, first = np.zeros((len(matrix), len(self.labels)), np.int64), 1
        for position, (column, seen) in enumerate(self.labels):
            values = np.nan_to_num(matrix[:, column], nan=_GAP)
            codes[:, position] = np.isin(values, seen) * (first + np.searchsorted(seen, values))
            first += len(seen)
        return np.ascontiguousarray(numbers, np.float32), codes


def _compressed(values: Floats) -> Floats:
    """Like a logarithm for large values, of either sign."""
    return np.arcsinh(2 * values)
