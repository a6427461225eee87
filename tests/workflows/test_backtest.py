import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.forecast.models.intermittent import Sba
from shelfcast.workflows.command import run_backtest, run_pipeline
from tests.shop import BY_ITEM, forecast, item_sales, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(36)


def test_every_model_meets_every_method_and_is_trained_once(tmp_path, capsys, monkeypatch):
    predict, calls = Sba.predict, []
    monkeypatch.setattr(Sba, "predict", lambda *given: calls.append(1) or predict(*given))
    file, out = str(write_dataset(tmp_path, SALES.filter(item="007"), models=["tsb"])), tmp_path / "out.csv"
    flags = ["--models", "sba", "naive", "--methods", "bottom_up", "hiforead", "--cutoffs", "2"]
    assert main(["backtest", file, *flags]) == 0
    assert len(calls) == 2 * 2 * 4  # cutoffs x segments x windows
    assert f"at {week(29)}, {week(32)}" in capsys.readouterr().out

    assert main(["export", file, "--table", "ranks", "--out", str(out)]) == 0
    ranks = pl.read_csv(out)
    stages = [f"hiforead:{stage}" for stage in ("top_down", "aligned", "mint")]
    pairs = {(m, r) for m in ("sba", "naive", "combined") for r in ("none", "bottom_up", "hiforead", *stages)}
    assert set(ranks.select("model", "method").rows()) == pairs | {("seasonal_naive", "none")}
    assert ranks["mean_rank"].mean() == pytest.approx(10)
    assert ranks["tied_with_best"][0]
    assert not list(tmp_path.glob("shelfcast-store/shop/[lpt]*"))  # nothing is published


def test_a_cutoff_scores_what_a_run_on_that_day_would_have_published(tmp_path):
    file, _ = forecast(tmp_path, SALES, week(32), models=["tsb", "lightgbm"])
    backtest = run_backtest(load_dataset(file, {"backtest": {"cutoffs": 1, "models": ["naive"]}}))
    actual = SALES.filter(pl.col("date") > week(32)).group_by("date").agg(pl.sum("units")).sort("date")
    expected = np.abs(read_table(file).filter(level="total")["mean"] - actual["units"]).mean()
    scores = whole_levels(backtest.frame("backtest"))
    found = scores.filter(model="combined", method="auto", level="total", metric="mae")
    assert found["value"].item() == pytest.approx(expected)


def test_a_sliding_window_forgets(tmp_path):
    rows = item_sales([week(n) for n in range(40)], 20 * [100] + 10 * [4, 6])
    file = write_dataset(tmp_path, rows, hierarchy=BY_ITEM, models=["tsb"], backtest={"cutoffs": 2})

    def bias(history):
        table = whole_levels(run_backtest(load_dataset(file, {"history": history})).frame("backtest"))
        return table.filter(model="tsb", method="none", level="item", metric="bias")["value"].item()

    assert abs(bias(12)) < 0.1 < 2 < bias(None)


def test_an_interrupted_backtest_resumes_after_a_forecast_and_leaves_no_past_run(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    rows = item_sales([week(n) for n in range(20)], 10 * [4, 6])
    dataset = load_dataset(
        write_dataset(tmp_path, rows, hierarchy=BY_ITEM, models=["tsb"], backtest={"cutoffs": 1})
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("shelfcast.workflows.backtest.realised_windows", interrupt)
        run_backtest(dataset)
    (first,) = tmp_path.glob("shelfcast-store/shop/backtests/*/*")
    assert list(first.glob("runs/**/stage.json"))
    run_pipeline(dataset)
    assert run_backtest(dataset).manifest["run_id"] == first.name
    assert not list(first.glob("runs/**/stage.json"))
