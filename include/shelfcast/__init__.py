"""Retail demand forecasting as Apache Airflow DAGs, and from Python.

    forecast = shelfcast.run(sales=frame, horizon=6)
    forecast.table("forecasts")
    forecast.plot(unique_id="cola")

The method is in `forecast/pipeline.py`.
"""

import hashlib
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shelfcast.api import Backtest, Forecast, backtest, open, run
    from shelfcast.core.errors import UserError
    from shelfcast.forecast.models.own.interface import History, Model

__all__ = ["Backtest", "Forecast", "History", "Model", "UserError", "backtest", "open", "run"]
_HOMES = {"UserError": "core.errors"} | dict.fromkeys(("History", "Model"), "forecast.models.own.interface")


def __getattr__(name: str) -> Any:
    """The public names are imported on first use, so that Airflow parses the DAGs without the libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'shelfcast' has no attribute {name!r}")
    return getattr(import_module(f"shelfcast.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _git_id(path: Path) -> bytes:
    """The id that git gives a file or a folder, as in `git rev-parse HEAD:include/shelfcast`.

    It is worked out from the files, because a wheel, an archive and an image have no repository to ask, and a
    checkout changes after it is installed. The build reads the packages' version from here too.
    """
    if path.is_dir():
        # Git sorts a folder as if its name ended in a slash. Only wheels have `bundled`.
        entries = sorted(
            (one.name + "/" * one.is_dir(), _git_id(one))
            for one in path.iterdir()
            if not one.name.startswith(".") and one.name not in ("__pycache__", "bundled")
        )
        kind, content = (
            b"tree",
            b"".join(
                (f"40000 {name[:-1]}" if name.endswith("/") else f"100644 {name}").encode() + b"\0" + own
                for name, own in entries
                if own
            ),
        )
        if not content:  # git has no empty folders, and leaves a removed one behind if it holds a cache
            return b""
    else:
        kind, content = b"blob", path.read_bytes()
    return hashlib.sha1(b"%s %d\0%s" % (kind, len(content), content), usedforsecurity=False).digest()


__version__ = f"0.1.0+g{_git_id(Path(__file__).parent).hex()[:12]}"
