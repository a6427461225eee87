"""The track record, when the codes, the keys or the periods change between runs."""

import shutil

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.forecast.evaluate.actuals import handovers
from tests.shop import forecast, make_panel, read_table, week

ROWS = [(week(w), store, f"c{n % 2}", f"i{n}", n) for w in range(34) for store in "ABC" for n in range(6)]
SALES = pl.DataFrame(ROWS, ["date", "store", "category", "item", "units"], orient="row")
SALES = SALES.with_columns(units=np.random.default_rng(0).poisson(20 * (SALES["units"].to_numpy() + 1)))
KEYS = {"location": ["store"], "product": ["category", "item"]}
SETTINGS = {
    "models": ["tsb"],
    "hierarchy": KEYS,
    "horizon": 4,
    "backtest": {"windows": 2},
    "gate": {"override": True},
}
SPLIT = {"compute": {"memory_gb": 0.00012}}


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    """Whole and in partitions: the forecasts of the weeks 29 and 30, of which the first has an override."""
    folders = {}
    for name, settings in {"whole": {}, "split": SPLIT}.items():
        folder = folders[name] = tmp_path_factory.mktemp(name)
        (folder / "o.csv").write_text(f"store,start,scale,author,reason\nC,{week(30)},1.01,A,r\n")
        for cutoff in (29, 30):
            _, run = forecast(
                folder, SALES, week(cutoff), **SETTINGS, **settings, overrides={"path": "o.csv"}
            )
        assert run.partitioned == bool(settings)
    return folders


def later(issued, tmp_path, name, sales, **settings):
    folder = shutil.copytree(issued[name], tmp_path / name)
    file, run = forecast(folder, sales, **SETTINGS | (SPLIT if name == "split" else {}) | settings)
    return file, read_table(file, "track_record"), " ".join(run.summary(MONITOR)["set_aside"])


def recoded(key, value, since):
    new = pl.when(pl.col(key) == value, pl.col("date") >= week(since)).then(pl.col(key) + "-new")
    return SALES.with_columns(new.otherwise(key).alias(key))


@pytest.mark.parametrize(
    ("name", "key", "value", "since"),
    [
        ("whole", "item", "i5", 0),
        ("whole", "item", "i5", 22),
        ("whole", "store", "C", 32),
        ("split", "store", "C", 0),
    ],
)
def test_a_new_code_does_not_make_a_right_forecast_look_wrong(issued, tmp_path, name, key, value, since):
    _, record, said = later(issued, tmp_path, name, recoded(key, value, since))
    biases = record.filter(pl.col("metric").str.starts_with("bias"))
    assert biases.filter(level="total")["steps"].to_list() == [4, 4, 3, 3]
    assert biases["value"].abs().max() < 0.06
    assert record.filter(level="total", metric="wape")["seasonal_naive"].max() < 0.1
    assert f"leaves out {3 if key == 'item' else 6} series" in said


@pytest.mark.parametrize(("first", "sold", "since"), [(8, 20, 8), (8, 5, 10), (3, 20, 10)])
def test_an_item_that_stops_is_the_forecasts_error_unless_a_new_one_takes_over(first, sold, since):
    panel, mean = make_panel([[10] * 8 + [0] * 2, [10] * 10]), np.full((2, 4), 10.0)
    found, _ = handovers(np.arange(2), panel, mean, 7, np.array([first]), np.array([sold]))
    assert found.tolist() == [since, 10]


HALVES = pl.concat(
    SALES.with_columns(pl.col("units") / 2, channel=pl.lit(channel)) for channel in ("shop", "web")
)
ALL = {"total", "store", "category", "store/category", "item", "store/item"}
CHANGES = {
    "renamed": (SALES.rename({"store": "shop"}), KEYS | {"location": ["shop"]}, ALL),
    "added": (HALVES, KEYS | {"sold_by": ["channel"]}, ALL),
    "no store": (SALES, {"product": KEYS["product"]}, {"total", "category", "item"}),
    "no item": (SALES, KEYS | {"product": ["category"]}, ALL - {"item", "store/item"}),
    "all recoded": (SALES.with_columns(pl.col("store") + "2"), KEYS, {"total", "category", "item"}),
}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(("whole", one) for one in ("renamed", "added", "all recoded")),
        *(("split", one) for one in ("no store", "no item")),
    ],
)
def test_other_keys_keep_the_record_and_the_levels_that_compare(issued, tmp_path, name, change):
    sales, hierarchy, levels = CHANGES[change]
    file, record, said = later(issued, tmp_path, name, sales, hierarchy=hierarchy, rules={"overlaps": "sum"})
    biases = record.filter(metric="bias").drop_nulls("level")
    assert set(biases.filter(forecast_cutoff=week(30))["level"]) == levels
    assert dict(biases.filter(forecast_cutoff=week(29)).select("level", "steps").rows()) == {
        level: 4 if level in levels else 1 for level in ALL
    }
    told = read_table(file, cutoff=str(week(30))).filter(pl.col("step") <= 3, level="total")["mean"].sum()
    sold = SALES.filter(pl.col("date") > week(30))["units"].sum()
    scored = biases.filter(forecast_cutoff=week(30))["value"].to_list()
    assert scored == pytest.approx([told / sold - 1] * len(levels), abs=1e-5)
    assert ("leaves out the levels" in said) == (levels != ALL)
    assert read_table(file, "override_record")["store"].to_list() == ["C"]


def test_another_frequency_keeps_the_record(issued, tmp_path):
    days = pl.concat(SALES.with_columns(pl.col("date") + pl.duration(days=day)) for day in range(7))
    file, record, said = later(issued, tmp_path, "whole", days, frequency="daily")
    assert record.drop("cutoff").equals(read_table(file, "track_record", str(week(30))).drop("cutoff"))
    assert "periods differ" in said
