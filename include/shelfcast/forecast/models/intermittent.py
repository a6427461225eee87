"""Methods for intermittent demand, from statsforecast."""

from typing import Any, ClassVar

import numpy as np
from statsforecast import models

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.local import Local, Series
from shelfcast.forecast.models.tsb import RUN_IN


class _Intermittent(Local):
    method: ClassVar[Any]

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        return panel.evened(panel.demand[nodes])  # no imputation: an imputed value would count as a sale

    def _forecast(self, series: Series) -> Floats:
        y = series.y
        run_in = np.tile(y[1:], RUN_IN // max(len(y) - 1, 1)) if len(y) < RUN_IN else y[1:RUN_IN]
        return self.method.forecast(np.concatenate([run_in, y]), series.panel.horizon)["mean"]


class Croston(_Intermittent):
    method = models.CrostonClassic()


class Sba(_Intermittent):
    method = models.CrostonSBA()


class Adida(_Intermittent):
    method = models.ADIDA()


class Imapa(_Intermittent):
    method = models.IMAPA()
