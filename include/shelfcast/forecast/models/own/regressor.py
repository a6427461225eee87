"""Run a regressor with scikit-learn's interface on the direct models' features."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from shelfcast.core.arrays import Floats
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.direct import Design
from shelfcast.forecast.features.encoding import Encoding
from shelfcast.forecast.models.base import SavedFit
from shelfcast.forecast.models.direct import Direct, Examples
from shelfcast.forecast.models.own.adapter import Adapter, packed, unpacked

_ONE_HOT = 32  # the most labels that get a column each; more would fill the memory


class Regressor(Adapter, Direct):
    """It learns the ratio of sales to the structural forecast.

    A fit is stored as the rows that it was made from, since only a pickle could hold the object.
    """

    _loaded: SavedFit | None = None

    def inspect(self, horizon: int) -> dict[str, Any]:
        model = self.source.create(self.settings)
        if isinstance(model, BaseEstimator):
            if (kind := get_tags(model).estimator_type) not in ("regressor", None):
                raise self.source.error(f"{type(model).__name__} is a {kind}. Choose a regressor.")
            try:
                if hasattr(model, "_parameter_constraints"):  # the library would check them only in `fit`
                    model._validate_params()
            except ValueError as error:
                raise self.source.error(f"{error} Mend `model_settings.{self.name}`.") from None
        return {"drivers": ["static", "past", "known"]}

    def _learn(self, examples: Examples, panel: Panel) -> None:
        design = examples.design
        target, weight = examples.beside(design.offset)
        self._fit(Encoding.of(design, panel), {"matrix": design.matrix, "target": target, "weight": weight})

    def _forecast(self, design: Design) -> Floats:
        return np.ravel(self._model.predict(_inputs(self._encoding, design.matrix))) * design.offset

    def save(self) -> SavedFit:
        return {"encoding.json": json.dumps(asdict(self._encoding)).encode(), "rows.npz": packed(self._rows)}

    def load(self, files: SavedFit) -> None:
        if files != self._loaded:  # several windows may share a fit
            self._fit(Encoding(**json.loads(files["encoding.json"])), unpacked(files["rows.npz"]))
            self._loaded = files

    def _fit(self, encoding: Encoding, rows: dict[str, Floats]) -> None:
        model = self.source.create(self.settings)
        if hasattr(model, "get_params"):
            unseeded = (key for key, one in model.get_params().items() if one is None)
            model.set_params(**{key: self.setup.seed for key in unseeded if key.endswith("random_state")})
        weights = (
            {"sample_weight": rows["weight"].copy()} if has_fit_parameter(model, "sample_weight") else {}
        )
        model.fit(_inputs(encoding, rows["matrix"]), rows["target"].copy(), **weights)
        self._model, self._encoding, self._rows, self._loaded = model, encoding, rows, None


def _inputs(encoding: Encoding, matrix: Floats) -> Floats:
    """Standardised numbers without gaps, which every regressor takes."""
    numbers, codes = encoding(matrix)
    columns, first = [numbers], 1
    for code, (_, seen) in zip(codes.T, encoding.labels, strict=True):
        rank = code[:, None] - first  # negative for a label that training did not see
        columns.append(rank == np.arange(len(seen)) if len(seen) <= _ONE_HOT else rank.clip(-1) / len(seen))
        first += len(seen)
    return np.hstack(columns, dtype=np.float32)
