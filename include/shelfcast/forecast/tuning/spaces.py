"""Hyperparameter search spaces.

Those of the networks follow tables 2 to 5 of Gomes (2024) and, for TFT, table 5.1 of Ceccon (2024).
"""

from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from shelfcast.core.catalog import MODELS

Space = dict[str, BaseDistribution]


def _one_of(*choices: Any) -> CategoricalDistribution:
    return CategoricalDistribution(choices)


def _doubling(first: int, last: int) -> CategoricalDistribution:
    return _one_of(*(2**n for n in range(first.bit_length() - 1, last.bit_length())))


def search_space(model: str, horizon: int) -> Space:
    """Return the model's search space. Optuna needs scalar choices, so lists are comma-separated strings."""
    gomes: Space = {
        "input_size": _one_of(horizon, 2 * horizon, 3 * horizon),
        "learning_rate": FloatDistribution(1e-4, 1e-2, log=True),
        "batch_size": _doubling(16, 128),
        "seed": IntDistribution(1, 20),
    }
    blocks = gomes | {"blocks": _one_of(1, 2, 4, 16), "hidden_size": _doubling(64, 1024)}
    spaces: dict[str, Space] = {
        "lightgbm": {
            "variance_power": FloatDistribution(1.0, 1.6),
            "learning_rate": FloatDistribution(0.02, 0.2, log=True),
            "leaves": IntDistribution(7, 255, log=True),
            "sales_per_leaf": IntDistribution(5, 200, log=True),
            "feature_fraction": FloatDistribution(0.2, 1.0),
            "l2": FloatDistribution(0.1, 300, log=True),
        },
        "narx": gomes | {"hidden_size": _doubling(8, 64)},
        "mlp": gomes | {"hidden_size": _doubling(16, 1024), "layers": IntDistribution(1, 8)},
        "nbeats": blocks,
        "nhits": blocks
        | {
            "pool_kernels": _one_of("1,1,1", "2,2,2", "4,4,4", "16,8,1"),
            "downsample": _one_of("168,24,1", "16,8,1", "24,12,1", "2,1,1", "1,1,1"),
        },
        "tft": {
            "input_size": _one_of(4, 6, 8, 16),
            "hidden_size": _one_of(8, 16),
            "layers": IntDistribution(1, 4),
            "heads": _one_of(1, 2, 4),
            "batch_size": _doubling(128, 512),
            "learning_rate": FloatDistribution(1e-5, 1e-1, log=True),
            "dropout": FloatDistribution(0.1, 0.3),
        },
    }
    return spaces.get(
        "lightgbm" if MODELS[model].implementation.startswith("boosting:") else model,
        gomes | {"hidden_size": _doubling(32, 256)},
    )


def as_settings(parameters: dict[str, Any]) -> dict[str, Any]:
    """Turn a trial's parameters into model settings, by parsing the comma-separated lists."""
    return {
        name: [*map(int, value.split(","))] if isinstance(value, str) else value
        for name, value in parameters.items()
    }
