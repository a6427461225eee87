"""Pools, perimeters, shards and fallbacks, through the whole pipeline."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import CLUSTERS
from shelfcast.artifacts.folders.forecast import TRAINING
from shelfcast.artifacts.jobs import job_folder, jobs, model_files
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.structure import load_pooled_panel
from shelfcast.core.errors import UserError
from shelfcast.forecast.models.tsb import Tsb
from shelfcast.forecast.training.fitting import job_model
from tests.shop import KEYS, assert_coherent, forecast, read_table, weekly_sales

SALES = weekly_sales(30)


@pytest.mark.parametrize(
    ("train_per", "pools"), [("cluster", {"cluster_0": 8, "cluster_1": 12}), ("all", {"all": 20})]
)
def test_global_models_train_per_cluster_or_on_everything(tmp_path, train_per, pools):
    file, run = forecast(tmp_path, SALES, models=["lightgbm"], train_per=train_per)
    covered = {job["pool"]: run.summary(job_folder(job))["series"] for job in jobs(run)}
    assert covered == pools | {"aggregates": 36}
    assert set(read_table(file, "series")["models"]) == {"lightgbm"}

    job, part = jobs(run)[0], only_partition(run)
    stored = run.read(job_folder(job).forecasts).filter(pl.col("window") == pl.col("window").max())
    model = job_model(run.dataset, job)
    model.load(model_files(run, job_folder(job).model))
    again = model.predict(load_pooled_panel(part), stored["node"].to_numpy())
    np.testing.assert_allclose(again, stored["mean"].to_numpy(), rtol=1e-6)


def test_shards_change_nothing(tmp_path):
    whole, _ = forecast(tmp_path / "whole", SALES, models=["tsb"])
    sharded, run = forecast(tmp_path / "sharded", SALES, models=["tsb"], compute={"shard_size": 10})
    assert "aggregates · tsb · 4/4" in [job["name"] for job in jobs(run)]
    assert_frame_equal(read_table(sharded), read_table(whole), check_exact=True)


@pytest.mark.parametrize(
    ("perimeter", "stores"),
    [
        ({"clusters": [0]}, {"s3", "s4"}),
        ({"top_stores": 2}, {"s3", "s4"}),
        ({"clusters": [1], "top_stores": 5}, {"s0", "s1", "s2"}),
    ],
)
def test_a_perimeter_narrows_the_forecast(tmp_path, perimeter, stores):
    file, _ = forecast(tmp_path, SALES.filter(item="007"), models=["tsb"], perimeter=perimeter)
    assert set(read_table(file)["store"].drop_nulls()) == set(read_table(file, "series")["store"]) == stores
    assert_coherent(read_table(file))
    assert read_table(file, "clusters").height == 5


def test_a_perimeter_of_a_cluster_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(UserError, match="names cluster 7, but there are 2"):
        forecast(tmp_path, SALES, models=["tsb"], perimeter={"clusters": [7]})


def test_clusters_as_a_level_add_up(tmp_path):
    file, run = forecast(
        tmp_path, SALES, models=["tsb"], clustering={"as_level": True, "method": "attributes"}
    )
    table = read_table(file)
    assert table.filter(level="cluster", step=1)["cluster"].to_list() == ["0", "1"]
    assert set(table.filter(store="s4")["cluster"]) == {"0"}
    assert_coherent(table, [*KEYS, "cluster"])
    assert run.summary(CLUSTERS)["agreement"] == {"adjusted_rand": 1, "stores": [[2, 0], [0, 3]]}


def test_failures_are_counted_and_too_many_fail_the_run(tmp_path, monkeypatch):
    def broken(self, panel, nodes):
        raise ValueError("no luck")

    monkeypatch.setattr(Tsb, "predict", broken)
    _, run = forecast(tmp_path, SALES, models=["tsb", "naive", "sba"])
    assert run.summary(TRAINING)["fallbacks"] == {
        "tsb: ValueError: no luck": 56,
        "tsb, in backtest windows: ValueError: no luck": 3 * 56,
    }
    with pytest.raises(
        UserError, match=r"56 of 168 model forecasts fell back.*\n.*\n  56 x tsb: ValueError: no luck"
    ):
        forecast(tmp_path, SALES, models=["tsb", "naive", "sba"], fallback_limit=0.3)
