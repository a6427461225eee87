"""Score the backtest windows, beside seasonal naive."""

import numpy as np
import polars as pl

from shelfcast.catalog import PRESETS
from shelfcast.evaluate.table import Forecast, metrics_table
from shelfcast.evaluate.windows import Window
from shelfcast.models.base import Setup, create_model
from shelfcast.panel import Floats, Panel
from shelfcast.segment.classify import DORMANT
from shelfcast.stages.inputs import load_hierarchy, load_means, load_panel, load_windows
from shelfcast.stages.run import Output, Run, stage
from shelfcast.uncertainty.predictive import predictives


@stage
def evaluate(run: Run) -> Output:
    hierarchy, panel, probabilities = load_hierarchy(run), load_panel(run), run.dataset.quantiles
    windows = load_windows(run)
    reported = range(1, len(windows) - 1)

    def with_quantiles(means: list[Floats]) -> list[Forecast]:
        found = predictives(panel, hierarchy, windows, means, reported, run.dataset.uncertainty.method)
        return [Forecast(one.mean, one.quantiles(probabilities)) for one in found]

    ours = with_quantiles(load_means(run, "reconcile"))
    naive = with_quantiles([_seasonal_naive(run, panel, window) for window in windows])
    table = metrics_table(hierarchy, [windows[n] for n in reported], ours, naive, probabilities)
    overall = table.filter(pl.col("level").is_null(), metric="wrmsse").drop_nulls("value")
    if overall.is_empty():
        headline = "no accuracy to report: that takes two backtest windows with sales"
    else:
        headline = f"WRMSSE {overall['value'][0]:.3f}, seasonal naive {overall['seasonal_naive'][0]:.3f}"
    return Output(headline, files={"metrics": table}, summary={"windows": len(reported)})


def _seasonal_naive(run: Run, panel: Panel, window: Window) -> Floats:
    model = create_model("seasonal_naive", Setup(PRESETS[run.dataset.preset]))
    mean, nodes = np.zeros(window.actual.shape), np.flatnonzero(window.segment != DORMANT)
    mean[nodes] = np.nan_to_num(model.predict(panel.until(window.origin), nodes))
    return mean
