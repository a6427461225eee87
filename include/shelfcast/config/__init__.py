"""The dataset file: its settings, and how it is read."""

from shelfcast.config.dataset import Dataset, quantile_column
from shelfcast.config.load import load_dataset
from shelfcast.config.sources import DatedSource, DriverTable, Frequency, Source

__all__ = ["Dataset", "DatedSource", "DriverTable", "Frequency", "Source", "load_dataset", "quantile_column"]
