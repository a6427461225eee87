"""Make the means add up, and put quantiles around them."""

import polars as pl

from shelfcast.reconcile.choose import reconcile_windows
from shelfcast.stages.inputs import load_hierarchy, load_means, load_panel, load_windows, means_frame
from shelfcast.stages.run import Output, Run, stage
from shelfcast.uncertainty.quantiles import window_quantiles


@stage
def reconcile(run: Run) -> Output:
    dataset, hierarchy, panel = run.dataset, load_hierarchy(run), load_panel(run)
    windows = load_windows(run)
    result = reconcile_windows(dataset.reconciliation, hierarchy, windows, load_means(run, "combine"))
    (quantiles,) = window_quantiles(
        panel, hierarchy, windows, result.means, dataset.quantiles, [len(windows) - 1]
    )
    return Output(
        result.method + (", chosen by backtest" if len(result.scores) > 1 else ""),
        files={
            "means": means_frame(result.means),
            "quantiles": pl.Series("quantiles", quantiles.reshape(len(quantiles), -1)).to_frame(),
        },
        summary={"method": result.method, "backtest_wrmsse": result.scores},
    )
