"""The dataset file: its settings, and how it is read."""

from shelfcast.config.load import load_dataset
from shelfcast.config.settings import Dataset, Frequency, Source, level_name, quantile_column

__all__ = ["Dataset", "Frequency", "Source", "level_name", "load_dataset", "quantile_column"]
