"""Every call into LightGBM. Models travel as text, so that the calls can run in another process.

On macOS they do: LightGBM and PyTorch each bring an OpenMP runtime, and the two crash in one process.
"""

import functools
import sys
import time
from typing import Any

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.child_process import in_child_process

APART = sys.platform == "darwin"


def train(parameters: dict[str, Any], columns: dict[str, Any], trees: int, seconds: float | None) -> str:
    """`columns` are the arguments of LightGBM's `Dataset`."""
    arguments = parameters, columns, trees, seconds
    return in_child_process(_train, *arguments) if APART else _train(*arguments)


def predict(model: str, matrix: Floats, threads: int, contributions: bool = False) -> Floats:
    arguments = model, matrix, threads, contributions
    return in_child_process(_predict, *arguments) if APART else _predict(*arguments)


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
