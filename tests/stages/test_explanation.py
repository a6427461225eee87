"""The parts of a forecast, against effects that were planted."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from tests.compatibility.make import review_client
from tests.shop import CROSSED, forecast, read_table, week

DAYS = [week(0) + timedelta(days=number) for number in range(407)]
CUTOFF, FAIR, PROMOTED, BULK = 399, 402, 403, 380
NODE = {"store": "s0", "item": "i0"}


def sales():
    """Each series sells 100 a day, times 2 on a Saturday or at the fair, and times 1.5 if promoted."""
    rng, rows = np.random.default_rng(0), []
    for store in range(2):
        for item in range(6):
            for number, day in enumerate(DAYS):
                promo = int(number == PROMOTED or (number < CUTOFF and rng.random() < 0.1))
                rate = 100 * (1 + (day.weekday() == 5)) * (1 + promo / 2) * (1 + (number % 50 == FAIR % 50))
                bulk = 5000 * ((store, item, number) == (0, 0, BULK))
                rows.append((day, f"s{store}", f"i{item}", rng.poisson(rate) + bulk, promo))
    return pl.DataFrame(rows, ["date", "store", "item", "units", "promo"], orient="row")


@pytest.fixture(scope="module", params=[2.5, 0.0006], ids=["whole", "partitioned"])
def file(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("explained")
    (folder / "overrides.csv").write_text(f"store,item,start,set,author,reason\ns0,i0,{DAYS[400]},500,A,r\n")
    (folder / "new.csv").write_text("store,item,like\ns1,fresh,i1\n")
    file, run = forecast(
        folder,
        sales(),
        DAYS[CUTOFF],
        frequency="daily",
        horizon=7,
        hierarchy=CROSSED,
        models=["structural", "tsb"],
        drivers={"known": ["promo"]},
        events=[{"name": "Fair", "dates": [str(day) for day in DAYS[FAIR % 50 :: 50]]}],
        overrides={"path": "overrides.csv"},
        assortment={"path": "new.csv"},
        compute={"memory_gb": request.param},
    )
    assert run.partitioned == (request.param < 1)
    return file


@pytest.fixture(scope="module")
def table(file):
    out = file.with_name("explanation.parquet")
    assert main(["export", str(file), "--table", "explanation", "--out", str(out)]) == 0
    return pl.read_parquet(out)


def test_the_parts_add_up_to_the_published_mean_of_every_node(file, table):
    forecasts = read_table(file)
    assert table.select("level", "store", "item", "date", "mean").equals(
        forecasts.select("level", "store", "item", "date", "mean")
    )
    np.testing.assert_allclose(table.select("^part/.*$").sum_horizontal(), table["mean"], rtol=1e-12)


def test_each_planted_effect_is_in_its_own_part(table):
    own, saturday = table.filter(**NODE), next(n for n in range(7) if DAYS[400 + n].weekday() == 5)
    usual = (own["part/level"] + own["part/weekday"]).to_numpy()
    np.testing.assert_allclose(usual, 100 + 100 * (np.arange(7) == saturday), rtol=0.15)
    for part, day, units in (("event/Fair", FAIR, 100), ("driver/promo", PROMOTED, 50)):
        np.testing.assert_allclose(own[f"part/{part}"], units * (np.arange(400, 407) == day), atol=15)
    assert (own["part/override"] > 300).to_list() == [True] + [False] * 6
    fresh = table.filter(store="s1", item="fresh")
    assert (fresh["part/assortment"] == fresh["mean"]).all()
    assert fresh["mean"].min() > 50


def test_the_page_has_the_same_parts_and_last_years_sales(file, table):
    card = review_client(file.parent).get("/api/datasets/shop/node", params={"node": json.dumps(NODE)}).json()
    assert {"level", "weekday", "event/Fair", "driver/promo", "override"} <= card["parts"].keys()
    for name, units in card["parts"].items():
        assert units == pytest.approx(table.filter(**NODE)[f"part/{name}"].to_list(), rel=1e-5)
    assert card["last_year"] == sales().filter(**NODE)["units"][400 - 364 : 407 - 364].to_list()


def test_the_largest_exception_is_the_bulk_order(file):
    first, *rest = review_client(file.parent).get("/api/datasets/shop/exceptions").json()["exceptions"]
    assert (first["kind"], first["node"], first["date"]) == ("one_offs", NODE, str(DAYS[BULK]))
    assert first["stake"] == pytest.approx(5000, rel=0.05)
    assert all(one["stake"] < first["stake"] for one in rest)
