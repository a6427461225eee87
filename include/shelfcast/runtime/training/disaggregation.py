"""Train the networks of an NND method. It needs no base forecast, so it runs beside the models."""

from shelfcast.core.catalog import PRESETS
from shelfcast.runtime.loaders import load_hierarchy, load_panel
from shelfcast.runtime.run import Output, Run


def disaggregation_stage(method: str) -> str:
    return f"train/hierarchy.{method}"


def train_disaggregation(run: Run, method: str) -> Output:
    from shelfcast.forecast.neural.devices import select_device
    from shelfcast.forecast.neural.training import Schedule
    from shelfcast.forecast.reconcile.nnd import links, train_networks

    dataset, preset, panel = run.dataset, PRESETS[run.dataset.preset], load_panel(run)
    pairs, device = (
        links(method, dataset.tree_path, dataset.tree_middle),
        select_device(dataset.compute.device),
    )
    schedule = Schedule(preset.neural_steps, 32, 1e-2, dataset.seed, dataset.compute.fit_seconds)
    origins = run.summary("plan")["origins"]
    files = {
        _file(origin): train_networks(panel.until(origin), load_hierarchy(run), pairs, schedule, device)
        for origin in sorted({origins[0], origins[-1]})
    }
    return Output(f"hierarchy · {method}, {len(pairs)} networks", files=files)


def load_networks(run: Run, method: str, origin: int) -> bytes:
    """The latest that were trained by `origin`."""
    stage = disaggregation_stage(method)
    return run.read_bytes(stage, max(file for file in run.record(stage)["files"] if file <= _file(origin)))


def _file(origin: int) -> str:
    return f"model/{origin:07}.safetensors"
