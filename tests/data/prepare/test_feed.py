"""Which changes in the sales are set aside as faults of the feed, and which are left as demand."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.data import INGESTED
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.drivers.prices import looks_paid, shelf_price
from tests.feeds import CHAIN, UNITS, dropped, during, repeated, rescaled, shifted, sound_feed
from tests.shop import Ingestion, item_sales, week

ROWS, DAILY = sound_feed(), sound_feed(140, days=1)
CORK = during(ROWS, 2, store="Cork")


def read(folder, rows, **settings):
    return Ingestion(folder, rows, **{"hierarchy": CHAIN} | settings)


def faults(found):
    """Each one's check, its group, and its first and last period, counted back from the cutoff."""
    back = {date: n for n, date in enumerate(reversed(found.panel.dates[: found.panel.length].tolist()))}
    return [
        (
            one["_check"],
            one["store"] or one["item"] or one["category"],
            back[one["_first"]],
            back[one["_last"]],
        )
        for one in found.run.read(INGESTED.faults).to_dicts()
    ]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (dropped(ROWS, CORK), ("vanished", "Cork", 1, 0)),
        (rescaled(ROWS, CORK, 0), ("vanished", "Cork", 1, 0)),
        (dropped(ROWS, during(ROWS, 3, category="c1")), ("vanished", "c1", 2, 0)),
        (dropped(ROWS, during(ROWS, 1, item="i4")), ("vanished", "i4", 0, 0)),
        (dropped(ROWS, during(ROWS, 2, ago=6, store="Cork")), ("past_fault", "Cork", 7, 6)),
        (dropped(ROWS, CORK & pl.col("item").is_in(["i3", "i4"])), ("volume", "Cork", 1, 0)),
        (rescaled(ROWS, CORK, 12), ("volume", "Cork", 1, 0)),
        (rescaled(ROWS, during(ROWS, 9, store="Cork"), 12), ("volume", "Cork", 8, 0)),
        (rescaled(ROWS, during(ROWS, 1), 0.3), ("volume", None, 0, 0)),
        (repeated(ROWS, during(ROWS, 6)), ("resent", None, 5, 0)),
        (repeated(ROWS, during(ROWS, 8, store="Bree")), ("resent", "Bree", 7, 0)),
    ],
)
def test_a_fault_is_laid_at_its_own_group_and_no_other_sale_is_touched(tmp_path, rows, expected):
    found, (_, group, first, last) = read(tmp_path, rows), expected
    assert faults(found) == [expected]
    members = np.array([group is None or group in keys for keys in found.series.rows()])
    hit = members[:, None] & (np.arange(69, -1, -1) <= first) & (np.arange(69, -1, -1) >= last)
    np.testing.assert_array_equal(np.isnan(found.bottom.demand), hit)
    np.testing.assert_allclose(found.panel.demand[0], 1680, rtol=0.1)


def test_the_only_store_of_a_region_is_named_itself(tmp_path):
    rows = dropped(ROWS, CORK).with_columns(region=pl.col("store") == "Cork")
    found = read(tmp_path, rows, hierarchy=CHAIN | {"location": ["region", "store"]})
    assert faults(found) == [("vanished", "Cork", 1, 0)]


def test_a_fault_is_found_in_days_and_in_days_summed_to_weeks(tmp_path):
    rows = dropped(DAILY, during(DAILY, 10, store="Alba"))
    assert faults(read(tmp_path, rows, frequency="daily")) == [("vanished", "Alba", 9, 0)]
    assert faults(read(tmp_path, repeated(DAILY, during(DAILY, 42)))) == [("resent", None, 5, 0)]


def test_till_lines_that_come_twice_are_told_from_a_busy_week(tmp_path):
    lines = ROWS.select(pl.exclude("units").repeat_by(UNITS // 20).explode(), units=1).drop_nulls()
    twice = pl.concat([lines, lines.filter(during(lines, 6, store="Bree"))])
    assert faults(read(tmp_path, twice)) == [("resent", "Bree", 5, 0)]
    busy = pl.concat([lines, lines.filter(during(lines, 20, store="Bree"))])
    assert faults(read(tmp_path, busy)) == []


def test_a_fault_is_found_in_hours(tmp_path):
    hours = pl.datetime_range(datetime(2024, 1, 1), datetime(2024, 2, 29, 23), "1h", eager=True)
    rows = ROWS.head(24).drop("date").join(pl.DataFrame({"date": hours}), how="cross")
    rows = dropped(rows, during(rows, 48, store="Dale"))
    assert faults(read(tmp_path, rows, frequency="hourly")) == [("vanished", "Dale", 47, 0)]


@pytest.mark.parametrize("factor", [0, 2])
def test_a_change_that_lasts_is_named_and_believed(tmp_path, factor):
    found = read(tmp_path, rescaled(ROWS, during(ROWS, 6, store="Cork"), factor))
    assert faults(found) == [("lasting_change", "Cork", 5, 0)]
    assert np.isfinite(found.bottom.demand).all()


def test_lines_that_have_come_twice_for_months_are_an_error_unless_they_add_up(tmp_path):
    rows = repeated(ROWS, during(ROWS, 20))
    assert read(tmp_path, rows).findings["long_resent"] == 1
    assert "long_resent" not in read(tmp_path, rows, rules={"overlaps": "sum"}).findings


PEAK = during(ROWS, 1, category="c0")
RENAMED = ROWS.with_columns(store=pl.when(CORK).then(pl.lit("Cork Central")).otherwise("store"))
FAIR = [{"name": "Fair", "dates": [str(week(69))]}]


@pytest.mark.parametrize(
    ("rows", "settings"),
    [
        (ROWS, {}),
        (rescaled(ROWS, PEAK | during(ROWS, 1, ago=52, category="c0"), 4), {}),  # as last year
        (rescaled(ROWS, pl.col("date").rank("dense") % 10 == 0, 3), {}),  # as every ten weeks
        (rescaled(ROWS, PEAK, 4).with_columns(promo=PEAK), {"drivers": {"known": ["promo"]}}),
        (rescaled(ROWS, CORK, 0).with_columns(open=~CORK), {"drivers": {"known": ["open"]}}),
        (rescaled(ROWS, CORK, 0).with_columns(there=~CORK), {"drivers": {"in_stock": "there"}}),
        (rescaled(ROWS, during(ROWS, 1), 4), {"events": FAIR}),
        (rescaled(ROWS, CORK, 12), {"rules": {"sudden_changes": "demand"}}),
        (rescaled(ROWS, during(ROWS, 1, store="Cork", item="i2"), 100), {}),  # a bulk order
        (RENAMED, {}),
        (ROWS.filter((pl.col("store") == "Alba") | during(ROWS, 2)), {}),  # three stores have opened
        (ROWS.with_columns(UNITS * 1.25 ** (pl.col("date").rank("dense").cast(int) - 62).clip(0)), {}),
    ],
)
def test_what_recurs_or_has_a_stated_cause_is_demand(tmp_path, rows, settings):
    assert faults(read(tmp_path, rows, **settings)) == []


def test_an_earlier_fault_is_no_precedent(tmp_path):
    twice = CORK | during(ROWS, 2, ago=30, store="Cork")
    assert faults(read(tmp_path, dropped(ROWS, twice))) == [("vanished", "Cork", 1, 0)]
    assert faults(read(tmp_path, rescaled(ROWS, twice, 12))) == [("volume", "Cork", 1, 0)]


def ahead(rows, *days):
    last = rows.filter(during(rows, 1, item="i5", store="Alba"))
    return pl.concat([rows, *(last.with_columns(pl.col("date") + timedelta(n)) for n in days)])


@pytest.mark.parametrize(
    ("rows", "cutoff", "count"),
    [
        (ahead(ROWS, 91), week(69), 1),
        (ahead(ROWS, 7, 14), week(69), 2),
        (ahead(ROWS, 10, 45, 150), week(69), 3),  # on other weekdays
        (ahead(DAILY, 1, 2, 3, 9, 60), week(19), 5),
    ],
)
def test_a_few_later_rows_do_not_move_the_cutoff(tmp_path, rows, cutoff, count):
    found = read(tmp_path, rows)
    assert (found.run.cutoff, found.findings["stray_dates"]) == (str(cutoff), count)
    np.testing.assert_allclose(found.panel.demand[0], found.panel.demand[0].mean(), rtol=0.1)


@pytest.mark.parametrize("rows", [shifted(ROWS, during(ROWS, 1), 91), ahead(ROWS, *range(7, 70, 7))])
def test_later_rows_that_may_be_sales_need_a_cutoff_or_a_run_date(tmp_path, rows):
    with pytest.raises(UserError, match=r"the sales seem to end on .*`--cutoff`"):
        read(tmp_path, rows)
    last = rows["date"].max()
    assert read(tmp_path, rows, cutoff=str(last)).run.cutoff == str(last)
    assert read(tmp_path, rows, as_of=datetime.fromisoformat(str(last + timedelta(8)))).run.cutoff == str(
        last
    )


def test_a_slow_seller_keeps_its_last_sale(tmp_path):
    weeks = [0, 1, 2, 5, 6, 11, 12, 13, 17, 18, 19, 27]
    assert Ingestion(tmp_path, item_sales([week(n) for n in weeks])).run.cutoff == str(week(27))


def test_only_a_price_that_gives_the_sales_away_is_repaired():
    rng = np.random.default_rng(0)
    shelf = rng.uniform(1.5, 2.5, (50, 60)).round(2)
    units = rng.poisson(60 * (shelf / 2) ** -2).astype(np.float32)
    steady = rng.poisson(60, shelf.shape).astype(np.float32)
    with_coupons = (2 * steady - rng.integers(0, 300, shelf.shape) / 100) / steady
    for price, sold, paid in (
        (shelf, units, False),
        (shelf * rng.uniform(0.99, 1.01, shelf.shape), units, False),
        (with_coupons, steady, True),
        ((120 / steady).round(2), steady, True),
    ):
        assert (looks_paid(price.astype(np.float32), sold) == paid).mean() > 0.95
    with_coupons[:, 40] = 1.5
    repaired = shelf_price(with_coupons)
    assert (repaired[:, 40] == 1.5).all()
    assert np.abs(np.diff(repaired[:, 12:40])).mean() < np.abs(np.diff(with_coupons[:, 12:40])).mean() / 5
