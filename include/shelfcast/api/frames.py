"""Take pandas and polars frames as sources."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd
import polars as pl
import pyarrow as pa

from shelfcast.core.errors import UserError

Frame: TypeAlias = pd.DataFrame | pl.DataFrame | pl.LazyFrame


def write_frame(frame: Frame, path: Path, name: str) -> None:
    try:
        if isinstance(frame, pd.DataFrame):
            _plain(frame).to_parquet(path, index=False)
        else:
            frame.lazy().sink_parquet(path)
    except (ValueError, pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise UserError(
            f"Cannot read the {name} frame: {error}. Give each column a name of its own, and plain values."
        ) from None


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns, and only the kinds of value that a file would have."""
    # An index of dates or with names holds data. Any other only numbers the rows.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if frame.index.names == [None] and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        levels = [] if "date" in frame.columns else ["date"]
        frame = frame.rename_axis("date")
    frame = (frame.reset_index(levels) if levels else frame).rename(columns=str)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            frame[name] = column.dt.start_time
        elif pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer"):  # as `read_excel` may give
            frame[name] = column.astype("string")
    return frame
