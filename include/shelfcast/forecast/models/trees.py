"""Every call into LightGBM. Models travel as text, so that the calls can run in another process.

On macOS they do: LightGBM and PyTorch each bring an OpenMP runtime, and the two crash in one process.
"""

import functools
import sys
import time
from importlib import import_module
from typing import Any

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.child_process import in_child_process
from shelfcast.core.threads import cores

APART = sys.platform == "darwin"


def import_library() -> None:
    """Call this before jobs run in threads, whose imports would race."""
    if not APART:
        import_module("lightgbm")


def train(parameters: dict[str, Any], columns: dict[str, Any], trees: int, seconds: float | None) -> str:
    """`columns` are the arguments of LightGBM's `Dataset`."""
    parameters = parameters | {"num_threads": _within_cores(parameters["num_threads"])}
    arguments = parameters, columns, trees, seconds
    return in_child_process(_train, *arguments) if APART else _train(*arguments)


def predict(model: str, matrix: Floats, threads: int, contributions: bool = False) -> Floats:
    arguments = model, matrix, _within_cores(threads), contributions
    return in_child_process(_predict, *arguments) if APART else _predict(*arguments)


def _within_cores(threads: int) -> int:
    """OpenMP threads wait for each other at every split, so more of them than cores is far slower."""
    return min(threads, cores())


def _train(parameters: dict[str, Any], columns: dict[str, Any], trees: int, seconds: float | None) -> str:
    import lightgbm

    end = time.monotonic() + (seconds or np.inf)

    def stop_in_time(progress: lightgbm.callback.CallbackEnv) -> None:
        if time.monotonic() > end:
            raise lightgbm.callback.EarlyStopException(
                progress.iteration, progress.evaluation_result_list or []
            )

    rows = lightgbm.Dataset(**columns, params=parameters)
    return lightgbm.train(parameters, rows, trees, callbacks=[stop_in_time]).model_to_string()


def _predict(model: str, matrix: Floats, threads: int, contributions: bool) -> Floats:
    return np.asarray(_booster(model).predict(matrix, pred_contrib=contributions, num_threads=threads))


@functools.lru_cache(4)
def _booster(model: str) -> Any:
    import lightgbm

    return lightgbm.Booster(model_str=model)
