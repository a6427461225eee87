"""The way in from Python. The names in `shelfcast.__all__` are public, and docs/python.md describes them.

It performs the command's stages in this process, in a temporary store, and so publishes nothing.
"""

from shelfcast.api.entry import backtest, open, run
from shelfcast.api.results import Backtest, Forecast

__all__ = ["Backtest", "Forecast", "backtest", "open", "run"]
