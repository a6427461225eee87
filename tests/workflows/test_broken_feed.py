"""What is published when the feed goes wrong."""

import re
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.data import INGESTED, PART_NODES, VALIDATION
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.store.publishing import open_run
from shelfcast.workflows.in_process import ingest
from shelfcast.workflows.summary import summarise
from tests.feeds import CHAIN, STORES, dropped, during, repeated, rescaled, shifted, sound_feed
from tests.shop import QUICK, forecast, frame, read_table, week, write_dataset

ROWS, SETTINGS = sound_feed(), QUICK | {"hierarchy": CHAIN}
TRUTH = np.tile(20 * np.array([1, 3, 5, 2, 4, 6]), len(STORES))  # in the order of the keys


def means(file):
    rows = read_table(file).drop_nulls(["store", "item"])
    return rows.group_by("store", "category", "item").agg(pl.mean("mean")).sort(pl.exclude("mean"))["mean"]


def is_close(file):
    return np.abs(means(file).to_numpy() / TRUTH - 1).max() < 0.2


def test_faults_are_named_first_and_leave_the_forecast_and_the_months_whole(tmp_path):
    rows = rescaled(dropped(ROWS, during(ROWS, 2, store="Cork")), during(ROWS, 3, store="Alba"), 12)
    file, run = forecast(tmp_path, rows, hierarchy=CHAIN, rollups=["quarter"])
    assert is_close(file)
    said = summarise(open_run(run.store, run.folder)).splitlines()
    assert re.search(f"Set aside .*store 'Cork' from {week(68)} to {week(69)}", said[1])
    assert re.search(r"store 'Alba' from .* at 1[12]\.\d times the usual", said[2])
    page = run.store.read(f"{run.folder}/report/report.html").decode()
    assert "Cork" in page.partition('id="set-aside"')[2].partition("The method was tried")[0]
    sold = read_table(file, "rollups").filter(level="store")["sold"]
    np.testing.assert_allclose(sold, 5 * 420, rtol=0.06)


def test_partitions_set_the_same_sales_aside(tmp_path):
    rows = repeated(dropped(ROWS, during(ROWS, 2, store="Cork")), during(ROWS, 3, ago=5, item="i2"))
    whole, parted = (
        ingest(load_dataset(write_dataset(tmp_path, rows, hierarchy=CHAIN, compute={"memory_gb": size})))
        for size in (2, 0.0002)
    )
    assert parted.partitioned and whole.read(INGESTED.faults).height == 2
    assert whole.read(INGESTED.faults).equals(parted.read(INGESTED.faults))
    totals = (
        run.read(PART_NODES.panel / part)["demand"][0] for run, part in ((whole, "000"), (parted, "shared"))
    )
    np.testing.assert_allclose(*totals, rtol=1e-5)


def test_a_store_that_has_closed_goes_to_zero(tmp_path):
    file, run = forecast(tmp_path, dropped(ROWS, during(ROWS, 6, store="Cork")), **SETTINGS)
    np.testing.assert_allclose(means(file).reshape((4, 6)).to_numpy().sum(1), [420, 420, 0, 420], atol=20)
    assert "store 'Cork'" in run.summary(VALIDATION)["warnings"][0]


def damaged(rng, rows, days):
    """Drop, repeat, rescale or shift a random group in a random recent span."""
    key = rng.choice(["store", "store", "category", "item", None])
    group = {key: str(rng.choice(rows[key].unique().sort()))} if key else {}
    per_week = 7 // days
    hit = during(rows, int(rng.integers(1, 6 * per_week)), int(rng.choice([0, 0, 1, 3])), **group)
    damages = [
        lambda: dropped(rows, hit),
        lambda: repeated(rows, hit),
        lambda: rescaled(rows, hit, float(rng.choice([0.001, 0.1, 0.5, 2, 6, 12, 1000]))),
        lambda: shifted(rows, hit, int(rng.choice([-14, -7, 7, 91]))),
    ]
    return damages[rng.integers(4)](), set(group.values())


@pytest.mark.parametrize(("frequency", "days", "periods"), [("weekly", 7, 70), ("daily", 1, 130)])
def test_a_damaged_feed_is_forecast_as_the_sound_one_or_the_damage_is_named(
    tmp_path, frequency, days, periods
):
    rng, sound, named = np.random.default_rng(1), sound_feed(periods, days), 0
    settings = SETTINGS | {"frequency": frequency}
    for number in range(TRIALS := 20):
        (rows, group), folder = damaged(rng, sound, days), tmp_path / str(number)
        try:
            run = ingest(load_dataset(write_dataset(folder, rows, **settings)))
        except UserError as error:
            assert "there are later rows" in str(error)
            continue
        groups = [{*row} - {None} for row in run.read(INGESTED.faults).select(pl.exclude("^_.*$")).rows()]
        checks = run.read(INGESTED.findings)["check"]
        if any(group <= one or not one for one in groups) or "stray_dates" in checks:
            named += 1
        else:
            assert is_close(forecast(folder, rows, **settings)[0]), number
    assert named > 0.7 * TRIALS


def latest(file):
    return read_table(file)["cutoff"][0]


def test_the_mended_sales_become_the_latest_but_a_file_cut_short_does_not(tmp_path):
    stray = ROWS.head(1).with_columns(date=week(82))
    file, _ = forecast(
        tmp_path, pl.concat([ROWS.filter(pl.col("date") < week(69)), stray]), week(82), **SETTINGS
    )
    assert latest(file) == week(82)
    assert latest(forecast(tmp_path, ROWS, **SETTINGS)[0]) == week(69)
    _, run = forecast(tmp_path, ROWS.filter(pl.col("date") < week(60)), **SETTINGS)
    assert latest(file) == week(69)
    assert f"still give the forecast after {week(69)}" in summarise(open_run(run.store, run.folder))


def test_a_new_frequency_becomes_the_latest(tmp_path):
    forecast(tmp_path, ROWS, **SETTINGS)
    file, run = forecast(tmp_path, ROWS, **SETTINGS, frequency="monthly")
    assert str(latest(file)) == run.cutoff < str(week(69))


@pytest.mark.parametrize(("last_day", "wednesday"), [(153, 1680), (139, 0)])
def test_a_weekday_opens_again_if_the_calendar_says_so(tmp_path, last_day, wednesday):
    days = pl.DataFrame({"date": [week(0) + timedelta(n) for n in range(last_day + 1)]})
    weekday = pl.col("date").dt.weekday()
    shut = (weekday == 3) & pl.col("date").is_between(week(12), week(20))
    days.with_columns(open=~shut).write_csv(tmp_path / "open.csv")
    drivers = {"known": ["open"], "tables": [{"path": "open.csv"}]}
    rows = sound_feed(141, days=1).remove(shut | (weekday == 7))
    file, _ = forecast(tmp_path, rows, **SETTINGS, frequency="daily", horizon=7, drivers=drivers)
    total = read_table(file).filter(level="total")["mean"]
    np.testing.assert_allclose(total, [1680, wednesday, 1680, 1680, 1680, 0, 1680], rtol=0.1)


@pytest.mark.parametrize("kind", ["revenue over units", "restless shelf price"])
def test_a_price_that_is_not_known_ahead_does_not_narrow_the_ranges(tmp_path, kind):
    rng = np.random.default_rng(0)
    price = rng.uniform(1.5, 2.5, (40, 63)).round(2)
    units = rng.poisson(300 * (price / 2) ** -2)
    price = price if "shelf" in kind else 600 / units
    rows = frame(units[:, :60], price=price[:, :60])
    file, _ = forecast(tmp_path, rows, **QUICK, drivers={"price": "price"})
    low, high = (read_table(file).drop_nulls("item")[one].to_numpy().reshape(40, 3) for one in ("p5", "p95"))
    assert 0.8 < ((units[:, 60:] >= low) & (units[:, 60:] <= high)).mean() < 0.99
