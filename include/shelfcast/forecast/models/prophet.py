"""Prophet, with holidays and known drivers as regressors."""

import copy
import logging

import numpy as np
import pandas as pd

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.local import Estimate, Estimated, Series

# These loggers would otherwise print messages on import and on every fit.
for _name in ("prophet", "prophet.models", "prophet.plot", "cmdstanpy"):
    logging.getLogger(_name).disabled = True


class Prophet(Estimated):
    LONGEST = 3 * 364

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        return panel.evened(panel.demand[nodes])  # a regression on time needs no imputation of gaps

    def _estimate(self, series: Series) -> Estimate:
        import prophet
        from prophet.serialize import model_to_dict

        spans, names = series.panel.spans, series.informative()
        years = (np.ptp(series.periods) + 1) / spans.year
        # More Fourier terms than half the periods of a year would fit noise between them.
        yearly = min(spans.year // 2, 10) if years >= 2 else False
        model = prophet.Prophet(yearly_seasonality=yearly, uncertainty_samples=0)
        for number in range(len(names)):
            model.add_regressor(f"x{number}")
        # Newton, the default for short series, takes seconds where L-BFGS takes hundredths.
        history = _frame(series, names)[: len(series.y)].assign(y=series.y)
        model.fit(history, algorithm="LBFGS", seed=self.setup.seed)
        return {"model": model_to_dict(model), "regressors": names, "length": len(series.y)}

    def _still_holds(self, estimate: Estimate, series: Series) -> bool:
        """Prophet has no state that new sales could update, so it is refitted whenever the history grows."""
        return bool(estimate["length"] == len(series.y))

    def _apply(self, estimate: Estimate, series: Series) -> Floats:
        from prophet.serialize import model_from_dict

        future = _frame(series, estimate["regressors"])[len(series.y) :]
        return model_from_dict(copy.deepcopy(estimate["model"])).predict(future)["yhat"].to_numpy()


def _frame(series: Series, names: list[str]) -> pd.DataFrame:
    panel, regressors = series.panel, series.regressors()
    dates = np.append(panel.dates[series.periods], panel.dates[panel.length :]).astype("datetime64[ns]")
    return pd.DataFrame({"ds": dates} | {f"x{n}": regressors[name] for n, name in enumerate(names)})
