"""Methods for intermittent demand, from statsforecast."""

from typing import Any, ClassVar

import numpy as np
from statsforecast import models

from shelfcast.models.local import Local, Series
from shelfcast.panel import Floats, Indices, Panel

_RUN_IN = 30


class _Intermittent(Local):
    method: ClassVar[Any]

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        return panel.demand[nodes]  # a filled-in fraction would be taken for a sale

    def _forecast(self, series: Series) -> Floats:
        # Smoothing starts from the first value, which in a sparse export is always a sale.
        # A run-in at the series' own rate takes that start's place.
        y = series.y
        run_in = np.tile(y[1:], _RUN_IN // max(len(y) - 1, 1)) if len(y) < _RUN_IN else y[1:_RUN_IN]
        return self.method.forecast(np.concatenate([run_in, y]), series.panel.horizon)["mean"]


class Croston(_Intermittent):
    method = models.CrostonClassic()


class Sba(_Intermittent):
    method = models.CrostonSBA()


class Tsb(_Intermittent):
    """Unlike Croston's method, it fades when a series stops selling."""

    method = models.TSB(alpha_d=0.1, alpha_p=0.1)


class Adida(_Intermittent):
    method = models.ADIDA()


class Imapa(_Intermittent):
    method = models.IMAPA()
