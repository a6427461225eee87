"""Train the networks of neural network disaggregation (NND), a reconciliation method.

They need no base forecast, so they are trained beside the models.
"""

from shelfcast.artifacts.joined import history_of, join_all, networks_file
from shelfcast.artifacts.series import backtest_origins
from shelfcast.core.catalog import PRESETS
from shelfcast.engine.run import Output, Run


def train_disaggregation(run: Run, method: str) -> Output:
    from shelfcast.forecast.neural.devices import select_device
    from shelfcast.forecast.neural.training import Schedule
    from shelfcast.forecast.reconcile.nnd import links, train_networks

    dataset, preset, origins, joined = (
        run.dataset,
        PRESETS[run.dataset.preset],
        backtest_origins(run),
        join_all(run),
    )
    pairs, device = (
        links(method, dataset.tree_path, dataset.tree_middle),
        select_device(dataset.compute.device),
    )
    schedule = Schedule(preset.neural_steps, 32, 1e-2, dataset.seed, dataset.compute.fit_seconds)
    panel = history_of(run, joined, origins[-1]).whole()
    files = {
        networks_file(origin): train_networks(panel.until(origin), joined.hierarchy, pairs, schedule, device)
        for origin in sorted({origins[0], origins[-1]})
    }
    return Output(f"hierarchy · {method}, {len(pairs)} networks", files=files)
