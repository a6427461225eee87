"""The forecasts from earlier origins, which the other models learn from and the ranges are set by."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.core.panel import Feature
from shelfcast.forecast.features.direct import build_design
from shelfcast.forecast.features.sampling import sample_origins
from shelfcast.forecast.features.sequences import SequenceBuilder
from shelfcast.forecast.structural import schedule
from shelfcast.forecast.uncertainty.spread import spread_at_end
from tests.forecast.structural.planted import WEEK, decomposition_of, periods, weekday, with_total
from tests.shop import make_panel

SIZES = {"daily": (800, 14), "weekly": (170, 6), "monthly": (50, 4)}


def shop(frequency, change=lambda sold: sold):
    """With a season, promotions, a bulk order and a launch."""
    (length, horizon), rng = SIZES[frequency], np.random.default_rng(0)
    dates = periods(frequency, "2016-01-01", length + horizon)
    promo = (rng.random((9, len(dates))) < 0.15).astype(np.float32)
    season = 1 + 0.4 * np.sin(dates.astype("datetime64[D]").astype(int) / 58.1)
    sold = rng.poisson(30 * season * WEEK[weekday(dates)] * (1 + promo[1:]))[:, :length].astype(float)
    sold[0, length // 2], sold[7, : length - 2 * horizon - 2] = 2000, np.nan
    return with_total(frequency, dates, change(sold), known={"promo": Feature(promo)})


def windows_of(panel):
    return [panel.length - back * panel.horizon for back in (3, 2, 1, 0)]


def structured(panel):
    return replace(panel, structure=decomposition_of(panel, windows_of(panel)).structure)


@pytest.mark.parametrize("frequency", SIZES)
@pytest.mark.parametrize("budget", [schedule._FITTED_CELLS, 1])
def test_no_forecast_knows_the_sales_after_its_origin(frequency, budget, monkeypatch):
    monkeypatch.setattr(schedule, "_FITTED_CELLS", budget)
    panel = shop(frequency)
    known, windows = windows_of(panel)[2], windows_of(panel)
    other = shop(frequency, lambda sold: np.where(np.arange(sold.shape[1]) < known, sold, 9 * sold + 50))
    ours, theirs = (decomposition_of(one, windows) for one in (panel, other))
    before = ours.structure.origins <= known
    np.testing.assert_array_equal(ours.structure.means[:, before], theirs.structure.means[:, before])
    np.testing.assert_array_equal(ours.zeros[:3], theirs.zeros[:3])
    np.testing.assert_array_equal(ours.departure[:3], theirs.departure[:3])
    np.testing.assert_array_equal(*(one.structure.one_offs[known].period for one in (ours, theirs)))
    assert theirs.structure.means[1, -1].mean() > 2 * ours.structure.means[1, -1].mean()


def test_windows_that_share_a_fit_still_cover_a_launch_and_set_one_offs_aside(monkeypatch):
    monkeypatch.setattr(schedule, "_FITTED_CELLS", 1)
    panel = shop("weekly")
    windows = windows_of(panel)
    assert not set(windows[1:3]) & set(schedule.schedule(panel, 9, 9, windows).fits)
    found = decomposition_of(panel, windows).structure
    for origin in windows[1:]:
        assert 10 < found.at(origin)[8].mean() < 70
        assert 1 in found.one_offs[origin].node


def test_a_launch_between_two_fits_takes_its_weekdays_from_the_established_series(monkeypatch):
    monkeypatch.setattr(schedule, "_FITTED_CELLS", 1)
    rates = 20 * np.resize([1, 1, 1, 1, 1, 3, 3], 420)
    demand = np.random.default_rng(0).poisson(rates, (9, 420)).astype(float)
    demand[-1, :403] = np.nan
    panel = make_panel([np.nansum(demand, 0), *demand], horizon=7, frequency="daily")
    found = decomposition_of(panel, [399, 406, 413, 420]).structure.at(406)[-1]
    np.testing.assert_allclose(found, rates[406:413], rtol=0.3)


def test_a_training_row_sees_only_the_structural_forecast_of_its_own_origin():
    panel, known = structured(shop("weekly")), 120
    other = structured(shop("weekly", lambda sold: np.where(np.arange(170) < known, sold, 9 * sold + 50)))
    nodes, origins, steps, _ = sample_origins(panel, np.isfinite(panel.demand), 3000, panel.horizon, 0)
    nodes, origins, steps = (one[origins <= known] for one in (nodes, origins, steps))
    ours, theirs = (build_design(one, nodes, origins, steps) for one in (panel, other))
    np.testing.assert_array_equal(ours.matrix, theirs.matrix)
    np.testing.assert_array_equal(ours.offset, theirs.offset)
    stated = panel.structure.means[nodes, np.searchsorted(panel.structure.origins, origins), steps]
    np.testing.assert_allclose(ours.offset * ours.base_rate, stated, rtol=1e-5)

    builder = SequenceBuilder.for_panel(panel.until(known), None)
    ours, theirs = (builder.build(one, nodes, origins, ("known",)) for one in (panel, other))
    np.testing.assert_array_equal(ours.demand, theirs.demand)
    np.testing.assert_array_equal(ours.offset, theirs.offset)
    np.testing.assert_array_equal(ours.known["structural"], theirs.known["structural"])


def test_past_errors_give_each_series_its_own_spread_and_promotions_a_wider_one():
    rng = np.random.default_rng(0)
    promo, noisy = rng.random((61, 124)) < 0.2, np.arange(60)[:, None] < 30
    luck = np.where(promo[1:], 2 * rng.gamma(9, 1 / 9, (60, 124)), 1)
    sold = rng.poisson(100 * luck * np.where(noisy, rng.gamma(25, 1 / 25, (60, 124)), 1))[:, :120]
    dates, known = periods("weekly", "2016-01-04", 124), {"promo": Feature(promo.astype(np.float32))}
    panel = structured(with_total("weekly", dates, sold, known=known))
    found = spread_at_end(panel, panel.structure, np.minimum(np.arange(61), 1)).dispersion[1:]
    promoted = promo[1:, 120:]
    assert found[~promoted & noisy].mean() > 1.3 * found[~promoted & ~noisy].mean()
    assert found[promoted].mean() > 3 * found[~promoted].mean()
