"""The dataset file: its settings, and how it is read."""

from shelfcast.core.config.dataset import Dataset, quantile_column
from shelfcast.core.config.load import load_dataset
from shelfcast.core.config.sources import DatedSource, DriverTable, Frequency, Source

__all__ = ["Dataset", "DatedSource", "DriverTable", "Frequency", "Source", "load_dataset", "quantile_column"]
