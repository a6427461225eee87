"""Forecasts of fiscal periods, whose lengths differ and whose edges move against the calendar."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from shelfcast.core.config import DriverTable, load_dataset
from shelfcast.core.config.events import OwnEvent
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.events import events
from shelfcast.core.periods import fiscal_starts
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.features.calendar import calendar_features
from shelfcast.forecast.features.direct import build_design
from shelfcast.forecast.features.holidays import holiday_features
from shelfcast.forecast.structural.almanac import Almanac
from shelfcast.forecast.structural.studies import monthly_shares
from shelfcast.stages.what_if import what_if
from tests.shop import BY_ITEM, forecast, make_panel, read_table

NRF = {"pattern": "4-5-4", "year_start": date(2023, 1, 29), "year_end": "nearest", "year": 2023}
SETTINGS = {"fiscal": NRF, "frequency": "monthly", "hierarchy": BY_ITEM, "backtest": {"windows": 2}}


def starts(periods):
    """Counted from period 1 of 2023."""
    return fiscal_starts(Fiscal(**NRF), periods)


def sales(periods, weekly=100, **columns):
    labels = [f"FY{23 + n // 12} P{n % 12 + 1}" for n in periods]
    weeks = (starts(periods + 1) - starts(periods)).astype(int) // 7
    return pl.DataFrame({"date": labels, "item": "a", "units": weeks * weekly, **columns})


def fiscal_panel(demand, first=0, horizon=3, **features):
    dates = starts(first + np.arange(len(demand) + horizon)).astype("datetime64[s]")
    return replace(make_panel([demand], horizon, "monthly", **features), dates=dates, fiscal=Fiscal(**NRF))


def test_long_periods_sell_more_with_under_a_year_of_history(tmp_path):
    models = ["structural", "naive", "lightgbm"]
    file, _ = forecast(tmp_path, sales(np.arange(9)), **SETTINGS, horizon=4, models=models)
    table = read_table(file).filter(level="item")
    assert table["date"].cast(pl.String).to_list() == ["2023-10-29", "2023-11-26", "2023-12-31", "2024-02-04"]
    np.testing.assert_allclose(table["mean"], [400, 500, 500, 400], rtol=0.02)  # the third has week 53


def test_the_season_keeps_to_the_periods_number_and_a_what_if_to_its_length(tmp_path):
    periods = np.arange(-36, 9)
    promo = (periods % 7 == 0).astype(int)
    rows = sales(periods, 100 * (1 + (periods % 12 == 10)) * (1 + promo / 2), promo=promo)
    file, _ = forecast(tmp_path, rows, **SETTINGS, models=["structural"], drivers={"known": ["promo"]})
    np.testing.assert_allclose(read_table(file).filter(level="item")["mean"], [400, 1000, 500], rtol=0.06)
    (plan := tmp_path / "plan.csv").write_text("date,promo\n2023-P12,1\n")
    table = what_if(load_dataset(file), DriverTable(path=str(plan))).frame("what_if").filter(level="item")
    assert table["uplift"].to_list() == pytest.approx([0, 0, 250], rel=0.15, abs=0.01)


def test_the_benchmark_allows_for_the_53rd_week():
    found = seasonal_naive(fiscal_panel(sales(np.arange(-3, 9))["units"], -3))
    np.testing.assert_allclose(found, [[400, 500, 500]], rtol=1e-6)


def test_models_that_temper_the_structural_forecast_keep_the_length():
    design = build_design(fiscal_panel([400, 500, 400]), np.zeros(2, int), np.full(2, 3), np.arange(2))
    design = replace(design, offset=design.length * 2)
    np.testing.assert_allclose(design.tempered(0), np.array([4, 5]) * 12 / 52, rtol=1e-6)


def test_holidays_and_the_time_of_year_are_the_periods_own():
    panel = fiscal_panel([1] * 13, holidays=("US",))
    found = holiday_features(panel)
    assert np.flatnonzero(found["easter"].values == 0).tolist() == [2, 13]  # 9 April, then 31 March
    # Thanksgiving is in period 10, Christmas in 11, and New Year and Martin Luther King Day in 12.
    assert found["holiday"].values[9:12].all()
    assert found["holidays"].values[10:12].tolist() == [1, 2]
    assert calendar_features(panel)["time_of_year"][0][:13].tolist() == [*range(2, 13), 1, 2]


def test_a_fixed_date_on_a_periods_edge_moves_between_periods():
    calendar = events((), [OwnEvent(name="Fair", every="03-01")], range(2019, 2027))
    shares = monthly_shares(Almanac("monthly", starts(np.arange(-24, 24)), 45, calendar, Fiscal(**NRF)))
    assert (np.flatnonzero(shares["Fair"]) % 12 + 1).tolist() == [2, 2, 2, 1]
    assert not {"Christmas", "First of the month"} & shares.keys()
