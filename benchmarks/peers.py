"""What a data team would run on the generated daily sales, on all cores. scale.py starts and times these.

python benchmarks/peers.py {mlforecast,ets} FOLDER OUT
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from shelfcast.core.config import Dataset, load_dataset
from shelfcast.core.hierarchy import Hierarchy

SAMPLE, ETS_DAYS = 200, 730


def mlforecast(dataset: Dataset, folder: Path, out: Path) -> None:
    """One recursive Tweedie LightGBM on every row of every series."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import ExpandingMean, RollingMean

    sales, keys = pl.scan_parquet(folder / "sales.parquet"), dataset.keys
    series = (
        sales.group_by(keys)
        .agg(first=pl.min("date"), last=pl.max("date"))
        .sort(keys)
        .collect()
        .with_row_index("unique_id")
    )
    cutoff, ids = series["last"].max(), series.lazy().select("unique_id", "store", "item")
    codes = series.lazy().select("unique_id", (pl.col(keys).rank("dense") - 1).cast(pl.Int16))

    def days(file: str, first: pl.Expr, last: pl.Expr) -> pl.LazyFrame:
        """A row for every day, since the rows of a retired series stop."""
        event = pl.col("event").str.strip_prefix("event_").cast(pl.Int16) + 1
        rows = pl.scan_parquet(folder / file).join(ids, ["store", "item"])
        rows = rows.select("unique_id", "date", pl.col("units", "price", "payday").cast(pl.Float32), event)
        grid = series.lazy().select("unique_id", date=pl.date_ranges(first, last)).explode("date")
        joined = grid.join(rows, ["unique_id", "date"], "left", maintain_order="left")
        return joined.fill_null(0).cast({"date": pl.Datetime("ns")})

    history = days("sales.parquet", pl.col("first"), pl.lit(cutoff)).join(
        codes, "unique_id", maintain_order="left"
    )
    history = history.collect().to_pandas().astype(dict.fromkeys(keys, "category"))
    after = pl.repeat(cutoff, pl.len())
    plan = days("future.parquet", after.dt.offset_by("1d"), after.dt.offset_by(f"{dataset.horizon}d")).drop(
        "units"
    )
    model = LGBMRegressor(
        objective="tweedie", tweedie_variance_power=1.1, n_estimators=200, num_leaves=63,
        colsample_bytree=0.8, n_jobs=-1, random_state=0, verbose=-1,
    )  # fmt: skip
    engine = MLForecast(
        {"mean": model},
        freq="D",
        lags=[1, 2, 3, 7, 14, 21, 28],
        lag_transforms={1: [ExpandingMean(), *(RollingMean(n, min_samples=1) for n in (7, 28, 91))]},
        date_features=["dayofweek", "day", "month"],
        num_threads=2,
    )
    engine.fit(history, time_col="date", target_col="units", static_features=keys, dropna=False)
    forecast = pl.from_pandas(engine.predict(dataset.horizon, X_df=plan.collect().to_pandas()))
    forecast.cast({"date": pl.Date}).join(ids.collect(), "unique_id").write_parquet(out)


def ets(dataset: Dataset, folder: Path, out: Path) -> None:
    """AutoETS on a sample of the nodes, scaled up to all; and MinT on all, from their last days."""
    from hierarchicalforecast.methods import MinTraceSparse
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, HistoricAverage

    keys, sales = dataset.keys, pl.scan_parquet(folder / "sales.parquet")
    series = sales.select(keys).unique().sort(keys).collect()
    day = (pl.col("date") - pl.max("date")).dt.total_days() + ETS_DAYS - 1
    rows = sales.with_columns(day=day).filter(pl.col("day") >= 0).join(series.lazy().with_row_index(), keys)
    row, column, units = rows.select("index", "day", "units").collect().to_numpy().T
    bottom, hierarchy = np.zeros((series.height, ETS_DAYS)), Hierarchy.build(series, dataset.chosen_levels)
    bottom[row, column] = units
    nodes = hierarchy.summing @ bottom
    sample = nodes[np.random.default_rng(0).permutation(len(nodes))[:SAMPLE]]
    node, period = np.nonzero(np.arange(ETS_DAYS) >= (sample > 0).argmax(1)[:, None])
    frame = pd.DataFrame({"unique_id": node, "ds": period, "y": sample[node, period]})

    started = time.perf_counter()
    StatsForecast([AutoETS(7)], freq=1, n_jobs=-1, fallback_model=HistoricAverage()).forecast(
        df=frame, h=dataset.horizon
    )
    fitted = time.perf_counter()
    MinTraceSparse("wls_struct", nonnegative=True, qp=False).fit_predict(
        S=hierarchy.summing, y_hat=nodes[:, -dataset.horizon :] ** 0.9
    )
    timings = {"sample": fitted - started, "mint": time.perf_counter() - fitted}
    timings["seconds"] = timings["sample"] * len(nodes) / SAMPLE + timings["mint"]
    out.write_text(json.dumps({name: round(value, 1) for name, value in timings.items()}))


if __name__ == "__main__":
    peer, data, result = sys.argv[1], *map(Path, sys.argv[2:])
    {"mlforecast": mlforecast, "ets": ets}[peer](load_dataset(data / "dataset.yaml"), data, result)
