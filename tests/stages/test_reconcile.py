import polars as pl
import pytest

from shelfcast.artifacts.folders.forecast import RECONCILIATION
from shelfcast.artifacts.jobs import jobs
from shelfcast.core.catalog import LIBRARY_RECONCILIATIONS, RECONCILIATIONS
from shelfcast.core.errors import UserError
from tests.shop import BY_ITEM, KEYS, assert_coherent, forecast, read_table, weekly_sales

SALES = weekly_sales(30)
OWN = [name for name in RECONCILIATIONS if name not in LIBRARY_RECONCILIATIONS]
DRIVERS = {"known": ["promo"]}


@pytest.mark.parametrize(
    "method", [*(name for name in OWN if name != "mint_sample"), "hf_erm", "hf_middle_out"]
)
def test_every_method_publishes_a_table_that_adds_up(tmp_path, method):
    tree = {"middle": "store/category"} if method == "nnd_iterative" else {}
    file, run = forecast(tmp_path, SALES, models=["tsb"], reconciliation=method, drivers=DRIVERS, tree=tree)
    assert_coherent(read_table(file))
    assert read_table(file)["mean"].min() >= 0
    neural = [job["name"] for job in jobs(run) if job["neural"]]
    assert neural == ([f"hierarchy · {method}"] if method.startswith("nnd") else [])


def test_a_hierarchy_too_large_for_the_library_is_refused_before_training(tmp_path):
    with pytest.raises(UserError, match="This hierarchy has 56"):
        forecast(tmp_path, SALES, models=["tsb"], reconciliation="hf_erm", compute={"memory_gb": 0.0001})
    assert not list(tmp_path.glob("**/train"))


def test_mint_sample_needs_more_residuals_than_nodes_and_says_so_before_training(tmp_path):
    with pytest.raises(UserError, match=r"gives 9 for 56 nodes\. Use mint_shrink"):
        forecast(tmp_path, SALES, models=["tsb"], reconciliation="mint_sample")
    assert not list(tmp_path.glob("**/train"))
    file, _ = forecast(tmp_path, SALES, models=["tsb"], reconciliation="mint_sample", hierarchy=BY_ITEM)
    assert_coherent(read_table(file), ["item"])


def test_the_lead_times_table(tmp_path):
    file, run = forecast(tmp_path, SALES, models=["tsb"], uncertainty={"lead_times": [3, 1]})
    table, forecasts = read_table(file, "lead_times"), read_table(file)
    assert table.columns == ["cutoff", "level", *KEYS, "periods", "mean", "p5", "p25", "p50", "p75", "p95"]
    total, steps = table.filter(level="total", periods=3), forecasts.filter(level="total")
    assert total["mean"][0] == pytest.approx(steps["mean"].sum())
    assert steps["p5"].sum() < total["p5"][0] < total["mean"][0] < total["p95"][0] < steps["p95"].sum()
    assert table.filter(pl.col("periods") == 1).height == 56
    assert "bottom_up" in run.summary(RECONCILIATION)["reason"]
